// A failing program and a declared time, through each way in.
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { operate } from '../support/control.js';
import { serve } from '../support/link.js';

it("shows a failed program's output to the CLI, a fan-out, the API and GraphQL", async () => {
  const server = await startCliServer();
  const config = join(server.cwd, 'agent.json');
  const status = { run: ['sh', '-c', 'echo inactive; exit 3'], timeout: '10m' };
  writeFileSync(config, JSON.stringify({ commands: { status, env: 'env' } }));
  const port = await serve(createServer((_request, response) => response.end('"hello"')));
  const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'd' });
  const flags = ['--config', config, '--expose', `web=http://localhost:${port}/`];
  const env = { BACKDIAL_TOKEN: token, HEADER: `Bearer ${token}` };
  await server.start(['agent', server.url, '--id', 'd', ...flags], { env }).logged('connected');

  const call = (line) => server.run(['call', ...line.split(' ')]);
  const [one, waiting, json, many, environment] = await Promise.all(
    ['d status', 'd status --wait 1m', 'd status --json', '--all status', 'd env'].map(call),
  );
  for (const run of [one, waiting]) expect(run).toMatchObject({ code: 1, stdout: 'inactive\n' });
  expect(one.stderr).toBe('backdial: "sh" exited with code 3 (COMMAND_FAILED)\n');
  expect([json.stdout, json.stderr.split('\n')[0]]).toEqual(['', 'inactive']);
  expect(many.stderr).toContain('d: inactive\nd: "sh" exited with code 3');
  expect(environment.stdout).toContain('PATH=');
  expect(environment.stdout).not.toContain(token);

  const viaApi = server.api('POST', '/v1/agents/d/commands/status');
  await expect(viaApi).rejects.toThrow('"stdout":"inactive\\n"');
  const { api } = operate(server.url, server.adminToken());
  const headers = { 'content-type': 'application/json' };
  const graphql = async (query) =>
    (await api('POST', '/graphql', { json: { query }, headers })).body;
  const failed = await graphql('mutation { call(agent: "d", command: "status") { text } }');
  expect(failed.errors[0].extensions.details.stdout).toBe('inactive\n');
  const listed = await graphql('{ agent(id: "d") { commands { timeout } } }');
  expect(listed.data.agent.commands).toEqual([{ timeout: 600_000 }, { timeout: null }]);
  expect(await server.api('GET', '/v1/agents/d/http/web/')).toBe('hello');
});
