// A port of a device, published on the server. Each tunnel resolves with its `port` and its `ends`.
import { seedDevices, startAgent, startServer } from '../harness/command.js';
import { BULK_FIGURES, bulkFigures, cpuDuringWork } from '../harness/cpu.js';
import { OURS_TLS, issueCertificate } from '../harness/stacks.js';
import { publishWithSsh, startBareNode } from '../harness/system.js';

const SSH = '`ssh -R`, aes128-gcm';
const PIPE = 'a plain TLS pipe in Node';

export const portOf = async (peer) => Number((await peer.expect(/port (\d+)/))[1]);

async function publishWithBackdial(scope, servicePort, script) {
  const { data, tokens } = await seedDevices(scope, 1);
  const { caFile, certFile, keyFile } = issueCertificate(scope);
  const server = startServer(scope, data, [
    ...['--tls-cert', certFile, '--tls-key', keyFile],
    ...['--publish', '127.0.0.1:0=device-0/origin'],
  ]);
  const [, port] = await server.expect(/"published".*"127\.0\.0\.1:(\d+)"/);
  const flags = ['--expose', `origin=${servicePort}`, '--ca', caFile];
  const agent = await startAgent(scope, await server.url(), tokens[0], flags, script);
  return { port: Number(port), ends: [server, agent], agent };
}

async function publishWithPipe(scope, servicePort) {
  const files = issueCertificate(scope);
  const far = scope.peer('tls-pipe', { ...files, side: 'service', port: servicePort });
  const near = scope.peer('tls-pipe', { ...files, side: 'visitor', port: await portOf(far) });
  return { port: await portOf(near), ends: [near, far] };
}

async function visitPort(scope, { port, ends }, job) {
  const visitor = scope.peer('visitor', { port, ...job });
  const cpuSeconds = await cpuDuringWork(visitor, ends);
  return { ...(await visitor.figures()), cpuSeconds };
}

const TUNNELS = { [OURS_TLS]: publishWithBackdial, [SSH]: publishWithSsh, [PIPE]: publishWithPipe };

export const publish = {
  name: 'publish',
  title: '`--publish` beside `ssh -R`',
  rounds: 5,
  contenders: Object.keys(TUNNELS),
  figures: {
    cold: 'The first download, MB/s',
    ...BULK_FIGURES,
    down: 'Download, MB/s',
    up: 'Upload, MB/s',
    peak: "The agent's peak MB over bare Node",
    requests: 'Keep-alive HTTP requests a second',
    connections: 'New connections a second',
  },
  async measure(scope, tunnel, scale) {
    const origin = await portOf(scope.peer('origin', {}));
    const { port, ends, agent } = await TUNNELS[tunnel](scope, origin);
    const visit = (job) => visitPort(scope, { port, ends }, job);
    const size = 2 ** 29 * scale;
    const cold = (await visit({ work: 'down', size })).MBps;
    const down = await visit({ work: 'down', size, warmup: 0.25 });
    if (tunnel === PIPE) return { cold, ...bulkFigures(size, { down }) };
    const up = await visit({ work: 'up', size, warmup: 1 });
    const memory = agent && {
      peak: (agent.peakMemory - (await startBareNode(scope)).memory) / 1e6,
    };
    const load = { parallel: 64, seconds: scale, warmup: 1 };
    return {
      cold,
      ...bulkFigures(size, { down, up }),
      ...memory,
      requests: (await visit({ work: 'requests', ...load })).perSecond,
      connections: (await visit({ work: 'calls', ...load })).perSecond,
    };
  },
  targets: [
    ...[
      ['down', 'download', 0.9],
      ['up', 'upload', 0.9],
      ['requests', 'keep-alive HTTP', 1],
      ['connections', 'new connections', 1],
    ].map(([figure, work, atLeast]) => ({
      work: `\`--publish\` over wss, ${work}`,
      of: (medians) => medians[OURS_TLS][figure] / medians[SSH][figure],
      atLeast,
      unit: 'x `ssh -R`',
    })),
    {
      work: "The agent's peak memory during bulk, over bare Node",
      of: (medians) => medians[OURS_TLS].peak,
      atMost: 40,
      unit: ' MB',
    },
  ],
};

const [PACKAGE, BUNDLE] = ['the installed package', '`backdial-agent.mjs`'];
const SCRIPTS = { [PACKAGE]: 'bin/backdial.js', [BUNDLE]: 'dist/backdial-agent.mjs' };

export const bundle = {
  name: 'bundle',
  title: 'Bulk from the agent in one file',
  rounds: 3,
  contenders: Object.keys(SCRIPTS),
  figures: BULK_FIGURES,
  async measure(scope, form, scale) {
    const origin = await portOf(scope.peer('origin', {}));
    const tunnel = await publishWithBackdial(scope, origin, SCRIPTS[form]);
    const size = 2 ** 28 * scale;
    const down = await visitPort(scope, tunnel, { work: 'down', size, warmup: 1 });
    return bulkFigures(size, { down });
  },
  targets: [
    {
      work: 'Bulk from `backdial-agent.mjs`, agent to server',
      of: (medians) => medians[BUNDLE].down / medians[PACKAGE].down,
      atLeast: 0.7,
      unit: 'x the installed package',
    },
  ],
};
