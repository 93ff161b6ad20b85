// One run of a program on a terminal, over a WebSocket. docs/http-api.md has the messages.
import type { Terminal } from '@xterm/xterm';
import { devicePath } from '../api/api.js';
import type { ErrorBody } from '../api/types.js';

/** Typed text is sent in pieces, since a message may have 64 KiB. */
const PIECE = 16 * 1024;
const encoder = new TextEncoder();

export interface SessionEvents {
  started(): void;
  /** `how` is a sentence for the user. */
  ended(how: string): void;
}

function describeEnd(type: string, json: string): string {
  if (type === 'E') {
    const { code, message } = JSON.parse(json) as ErrorBody;
    return `${message} (${code})`;
  }
  const { exitCode, signal } = JSON.parse(json) as { exitCode: number | null; signal?: string };
  return signal ? `It was ended by ${signal}.` : `It exited with code ${String(exitCode)}.`;
}

/** Starts a command on a device. Returns a function that leaves the session. */
export function startSession(
  terminal: Terminal,
  { id, command, token }: { id: string; command: string; token: string },
  events: SessionEvents,
): () => void {
  const path = `../${devicePath(id)}/terminals/${encodeURIComponent(command)}`;
  const url = new URL(`${path}?columns=${terminal.cols}&rows=${terminal.rows}`, location.href);
  const bearer = btoa(token).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
  const socket = new WebSocket(url.href.replace(/^http/, 'ws'), [
    'backdial.terminal',
    `bearer.${bearer}`,
  ]);
  socket.binaryType = 'arraybuffer';
  let state: 'starting' | 'running' | 'over' = 'starting';

  const send = (type: string, body: Uint8Array): void => {
    for (let at = 0; at < body.length && state === 'running'; at += PIECE) {
      socket.send(Uint8Array.of(type.charCodeAt(0), ...body.subarray(at, at + PIECE)));
    }
  };
  const sendJson = (type: string, value: unknown): void =>
    send(type, encoder.encode(JSON.stringify(value)));
  const sendSize = (): void => sendJson('W', { columns: terminal.cols, rows: terminal.rows });
  const listeners = [
    terminal.onData((text) => send('0', encoder.encode(text))),
    terminal.onBinary((text) =>
      send(
        '0',
        Uint8Array.from(text, (c) => c.charCodeAt(0)),
      ),
    ),
    terminal.onResize(sendSize),
  ];
  const end = (how: string): void => {
    if (state === 'over') return;
    state = 'over';
    for (const listener of listeners) listener.dispose();
    socket.close();
    events.ended(how);
  };

  socket.onmessage = ({ data }: MessageEvent<ArrayBuffer>) => {
    const type = String.fromCharCode(new Uint8Array(data)[0] ?? 0);
    const body = new Uint8Array(data, 1);
    if (type !== '1') {
      end(describeEnd(type, new TextDecoder().decode(body)));
      return;
    }
    if (state === 'starting') {
      state = 'running';
      sendSize();
      events.started();
    }
    terminal.write(body, () => sendJson('C', body.length));
  };
  socket.onclose = () =>
    end(
      state === 'starting'
        ? 'The server refused the session. Sign in to the console again, and check that proxies pass WebSockets.'
        : 'The connection to the server was lost.',
    );
  return () => end('You left the session.');
}
