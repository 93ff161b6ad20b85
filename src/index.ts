// A project made by `tsc --init` loads no types by itself, and ours build on those of Node.
/// <reference types="node" preserve="true" />
import './base/node-version.js';

export { createAgent } from './agent/agent.js';
export { dialAndListen } from './agent/listener.js';
export { BackdialError, CommandError } from './base/errors.js';
export { connect } from './client/client.js';
export { createServer } from './create-server.js';

export type { Agent, AgentOptions } from './agent/agent.js';
export type { Listener, ListenOptions } from './agent/listener.js';
export type { Service } from './agent/services.js';
export type { WaitOptions } from './base/deadline.js';
export type { ErrorCode } from './base/errors.js';
export type { Limits } from './base/limits.js';
export type { Client, ConnectOptions } from './client/client.js';
export type { ServerOptions } from './create-server.js';
export type { AgentInfo, KnownAgent } from './dialer/agent-info.js';
export type { BroadcastOptions, BroadcastResult } from './dialer/broadcast.js';
export type { CommandContext, Commands, Description, DuplexContext } from './dialer/commands.js';
export type { DatagramOptions } from './dialer/datagrams.js';
export type { Dialer, DialOptions, FetchOptions } from './dialer/dialer.js';
export type { DuplexRun, SpawnOptions } from './dialer/duplex.js';
export type { CallOptions } from './dialer/route.js';
export type { MuxStream } from './mux/stream.js';
export type { DatagramStream } from './protocol/datagram-stream.js';
export type { AuthRequest, Identity } from './server/admission.js';
export type { LinkDialer } from './server/agent-link.js';
export type { Server } from './server/server.js';
