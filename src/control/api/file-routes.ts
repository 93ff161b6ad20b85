// A device's folders over HTTP, which is how the console reaches them.
import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import { BackdialError, hasCode } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import type { RemoteFolder } from '../../dialer/files.js';
import type { Entry } from '../../protocol/files/entries.js';
import type { Sink, Source } from '../../protocol/files/transfer.js';
import { weightOf } from '../../protocol/weight.js';
import { fileEntry } from '../schemas.js';
import { type Call, type Endpoint, JSON_TYPE, endpoint } from './endpoint.js';

const BYTES_TYPE = 'application/octet-stream';
/** The memory of one transfer's buffers, besides those of its stream. */
const TRANSFER_COST = 256 * 1024;
/** The least that one write counts for, in bytes, because Node keeps several objects for each. */
const WRITE_COST = 1024;

const query = z.strictObject({
  path: z.string().max(4096).default('').describe('Below the folder, with slashes'),
});

type FileCall = Call<z.output<typeof query>>;

async function inFolder(
  { operator, params, reservation, cancel }: FileCall,
  work: (folder: RemoteFolder) => Promise<void>,
): Promise<void> {
  reservation.reserve(TRANSFER_COST);
  try {
    await work(operator.dialer(params.id).folder(params.name, { signal: cancel.signal }));
  } catch (error) {
    const missing = hasCode(error, 'COMMAND_FAILED') && isObject(error.details);
    if (missing && error.details.code === 'ENOENT')
      throw new BackdialError('NOT_FOUND', error.message);
    throw error;
  }
}

/** Holds back the last piece until the checksum is known, so a damaged file never looks whole. */
function toResponse(response: ServerResponse): Sink {
  let size = 0;
  let last: Buffer | undefined;
  let unsent = 0;
  const start = (): void => {
    if (response.headersSent) return;
    const headers = { 'content-type': BYTES_TYPE, 'content-disposition': 'attachment' };
    response.writeHead(200, { ...headers, 'content-length': size, 'x-accel-buffering': 'no' });
  };
  return {
    prepare: (file) => Promise.resolve(void (size = file.size)),
    begin: () => Promise.resolve(),
    write(bytes) {
      const previous = last;
      last = Buffer.from(bytes);
      if (!previous) return undefined;
      start();
      const cost = Math.max(previous.length, WRITE_COST);
      unsent += cost;
      const written = new Promise<void>((done) => response.write(previous, () => done()));
      void written.then(() => (unsent -= cost));
      return unsent >= TRANSFER_COST / 2 ? written : undefined;
    },
    commit() {
      start();
      response.end(last);
      return Promise.resolve();
    },
  };
}

function fromRequest({ request }: FileCall): Source {
  const length = request.headers['content-length'];
  if (length === undefined)
    throw new BackdialError('INVALID_INPUT', 'an upload needs a Content-Length');
  // The request must outlive a failed transfer, so that the error can be sent.
  const read: Source['read'] = () => request.iterator({ destroyOnReturn: false });
  return { size: Number(length), mode: 0o666, seekable: false, read };
}

export const fileRoutes: Endpoint[] = [
  endpoint({
    method: 'get',
    path: '/v1/agents/:id/files/:name',
    operationId: 'listFiles',
    summary: 'List a folder that a device offers, or one below it',
    query,
    answers: { [JSON_TYPE]: z.object({ entries: z.array(fileEntry) }) },
    async handle(call) {
      const entries: Entry[] = [];
      const add = (page: Entry[]): void => {
        call.reservation.reserve(weightOf(page));
        for (const each of page) entries.push(each);
      };
      await inFolder(call, (folder) => folder.list(call.query.path, add));
      return { entries };
    },
  }),
  endpoint({
    method: 'get',
    path: '/v1/agents/:id/files/:name/content',
    operationId: 'downloadFile',
    summary: 'Get a file. If it is damaged on the way, the response is cut short',
    query,
    answers: { [BYTES_TYPE]: z.string().meta({ format: 'binary' }) },
    handle: (call) =>
      inFolder(call, (folder) => folder.read(call.query.path, toResponse(call.response))),
  }),
  endpoint({
    method: 'put',
    path: '/v1/agents/:id/files/:name/content',
    operationId: 'uploadFile',
    summary: 'Write a file, whole or not at all. The body is its content',
    query,
    body: 'input',
    status: 204,
    answers: {},
    handle: (call) =>
      inFolder(call, (folder) => folder.write(call.query.path, fromRequest(call))).finally(() =>
        call.request.resume(),
      ),
  }),
];
