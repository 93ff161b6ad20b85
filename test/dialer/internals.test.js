import { Agent, request } from 'node:http';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { countAsSocket } from '../../dist/dialer/internals.js';

const TARGET = { host: '127.0.0.1', port: 80 };

test('http.Agent counts the entries of its sockets towards maxSockets', () => {
  const agent = new Agent({ maxSockets: 1 });
  // It never supplies a connection, so nothing is sent.
  agent.createConnection = vi.fn();
  const send = () => request({ ...TARGET, agent }).on('error', () => undefined);
  const remove = countAsSocket(agent, TARGET, new PassThrough());
  send();
  expect(agent.createConnection).toHaveBeenCalledTimes(0);
  remove();
  send();
  expect(agent.createConnection).toHaveBeenCalledTimes(1);
});

test('an agent whose sockets cannot be changed causes one warning, and no error', () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  for (const get of [() => undefined, () => ({})]) {
    countAsSocket(
      Object.defineProperty(new Agent(), 'sockets', { get }),
      TARGET,
      new PassThrough(),
    )();
  }
  expect(warn.mock.calls).toEqual([
    [expect.stringContaining('maxSockets'), { code: 'BACKDIAL_CHANGED_INTERNALS' }],
  ]);
});
