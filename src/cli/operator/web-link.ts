import { BackdialError, hasCode } from '../../base/errors.js';
import { type Api, type Body, route } from './api.js';

export const SERVICE_ARGUMENTS = {
  '<agent>': "the agent's id",
  '<service>': 'a web service that it exposes',
};

export interface WebLink {
  url: string;
  expiresAt: string;
}

/** Asks the server for a URL that lets a browser into a service. */
export async function requestLink<T extends WebLink>(
  api: Api,
  [id = '', service = '']: string[],
  kind: 'open' | 'shares',
  body?: Body,
): Promise<T> {
  try {
    return await api.json<T>('POST', route`/v1/agents/${id}/services/${service}/${kind}`, { body });
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
    // An older server gives the same code for the route as a newer one does for an unknown device.
    const { paths } = await api.json<{ paths: object }>('GET', '/v1/openapi.json');
    if (Object.keys(paths).some((path) => path.endsWith(`/${kind}`))) throw error;
    const message = 'this server cannot open services in a browser; upgrade the server';
    throw new BackdialError('UNSUPPORTED', `${message}, or use backdial forward`);
  }
}
