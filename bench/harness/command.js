// The `backdial` command, as server and as agent.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { FileStore } from '../../dist/control/store/file-store.js';
import { FORMAT, encodeStored } from '../../dist/control/store/records.js';
import { hashOf } from '../../dist/control/tokens/tokens.js';
import { newToken, tokenIdOf } from '../../dist/protocol/token.js';

export const ADMIN_TOKEN = newToken('bd');

/**
 * A data folder with the devices `device-0` and up, and a token for each. The records are written
 * directly, since `token create` waits for the disk every time.
 */
export async function seedDevices(scope, count) {
  const data = scope.folder();
  const store = await FileStore.open(data);
  const write = (kind, record) =>
    writeFileSync(store.placeOf(kind, record.id), encodeStored({ version: FORMAT, ...record }));
  const createdAt = new Date().toISOString();
  const tokens = Array.from({ length: count }, (_, index) => {
    const [agent, token] = [`device-${index}`, newToken('bd')];
    write('devices', { id: agent, tags: ['lobby'] });
    write('tokens', { id: tokenIdOf(token), kind: 'agent', agent, hash: hashOf(token), createdAt });
    return token;
  });
  await store.close();
  const tokenFile = join(scope.folder(), 'tokens.json');
  writeFileSync(tokenFile, JSON.stringify(tokens));
  return { data, tokens, tokenFile };
}

export function startServer(scope, data, flags = []) {
  const args = ['server', '--listen', '127.0.0.1:0', '--data', data, '--drain-timeout', '0s'];
  return scope.cli([...args, ...flags], { BACKDIAL_ADMIN_TOKEN: ADMIN_TOKEN });
}

/** Resolves with `device-0`, once it has a link. */
export async function startAgent(scope, url, token, flags = [], script) {
  const args = ['agent', url, '--id', 'device-0', ...flags];
  const agent = scope.cli(args, { BACKDIAL_TOKEN: token }, script);
  await agent.expect(/"message":"connected"/);
  return agent;
}
