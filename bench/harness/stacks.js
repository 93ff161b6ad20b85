// The stacks that are compared. Each starts a server or an agent for a job.
import { createAuthority } from '../../test/support/certificates.js';
import { buildGoPeerWith } from '../../test/support/go-peer.js';
import { cpuDuringWork } from './cpu.js';
import { currentGo } from './go.js';

export function issueCertificate(scope) {
  const { caFile, issue } = createAuthority(scope.folder());
  const { certFile, keyFile } = issue('localhost');
  return { caFile, certFile, keyFile };
}

const onNode =
  (stack, { tls, resume, env } = {}) =>
  (scope) => {
    const files = tls && issueCertificate(scope);
    return (role, job) => scope.peer('link', { stack, role, resume, ...files, ...job }, env);
  };

const onGo =
  ({ tls, tuned = false } = {}) =>
  async (scope) => {
    const program = await buildGoPeerWith(currentGo());
    const files = tls && issueCertificate(scope);
    const options = {
      tuned,
      watched: true,
      ...(tls && { cert: files.certFile, key: files.keyFile }),
    };
    return (role, job) => {
      const flags = Object.entries({ ...options, ...job }).map(
        ([name, value]) => `-${name}=${value}`,
      );
      return scope.start(program, [role, ...flags]);
    };
  };

export const OURS = 'backdial';
export const OURS_TLS = 'backdial, wss';
export const OURS_TLS_NO_RESUME = 'backdial, wss, no resumption';
export const OURS_PURE = 'backdial, no bufferutil';
export const GO = 'Go';
export const GO_TUNED = 'Go, tuned';
export const GO_TLS = 'Go, tuned, wss';
export const BARE = 'bare ws';

const STACKS = {
  [OURS]: onNode('backdial'),
  [OURS_TLS]: onNode('backdial', { tls: true, resume: true }),
  [OURS_TLS_NO_RESUME]: onNode('backdial', { tls: true }),
  [OURS_PURE]: onNode('backdial', { env: { WS_NO_BUFFER_UTIL: '1' } }),
  [GO]: onGo(),
  [GO_TUNED]: onGo({ tuned: true }),
  [GO_TLS]: onGo({ tuned: true, tls: true }),
  [BARE]: onNode('ws'),
};

/** Starts a server that only holds the links that it is given. */
export async function holdLinks(scope, stack) {
  const start = await STACKS[stack](scope);
  const server = start('server', { work: 'hold' });
  return { server, url: await server.url() };
}

/** Runs a job on a fresh server and agent. `shape` puts a delay and a rate between them. */
export async function runOnLink(scope, stack, job, shape) {
  const start = await STACKS[stack](scope);
  const server = start('server', job);
  const target = await server.url();
  const url = shape ? await scope.peer('relay', { target, shape }).url() : target;
  const agent = start('agent', { url });
  const [cpuSeconds] = await Promise.all([
    cpuDuringWork(server, [server, agent]),
    agent.expect(/^connected$/),
  ]);
  const figures = await server.figures();
  await scope.close();
  return { ...figures, cpuSeconds };
}
