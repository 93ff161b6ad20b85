import type { Deadline } from '../base/deadline.js';
import type { AgentInfo } from '../dialer/agent-info.js';
import type { AgentChannel } from '../dialer/route.js';
import type { Upgrade } from '../link/websocket/upgrade.js';
import type { Preface } from '../protocol/preface.js';

export interface PresenceEvent {
  type: 'connect' | 'disconnect' | 'tags';
  agent: AgentInfo;
  /** Why the link ended. */
  reason?: string;
  /** Set if a resumable link is only suspended (on `disconnect`), or has resumed (on `connect`). */
  resumable?: true;
}

export type PresenceListener = (event: PresenceEvent) => void;

/**
 * Knows which agents are online, and how to reach each. The registry is the directory of a single
 * server, and a cluster supplies one that spans its nodes.
 */
export interface Directory {
  /**
   * Opens a stream to an agent, or throws AGENT_OFFLINE. With `certain`, it waits until any relay
   * on the way has confirmed that it reached the agent.
   */
  open(
    id: string,
    preface: Preface,
    deadline: Deadline,
    certain: boolean,
  ): AgentChannel | Promise<AgentChannel>;
  ping(id: string, deadline: Deadline): Promise<unknown>;
  /** Every agent that is online. The round trips of those on other nodes are left out. */
  list(): Promise<AgentInfo[]>;
  /** The agents with these ids that are online, with their round trips. */
  find(ids: readonly string[]): Promise<AgentInfo[]>;
  /** Whether an agent has a link that has lost its connection, and may still resume. */
  isSuspended(id: string): boolean;
  /** Ends an agent's link, and says whether it had one. */
  kick(id: string, reason: string): Promise<boolean>;
  retag(id: string, tags: string[]): Promise<void>;
  /** Returns the function that stops the watch. */
  watch(listener: PresenceListener): () => void;

  /** Resolves once links can be admitted. */
  start?(): Promise<void>;
  /** False while `admit` would fail for every agent. */
  readonly admitting?: boolean;
  /** Runs before an upgrade. If it rejects, the agent gets a 503. */
  admit?(agent: AgentInfo): Promise<void>;
  /** Undoes `admit`, for an upgrade that did not complete. */
  withdraw?(agent: AgentInfo): void;
  /** The path on which `upgrade` takes links from other nodes. */
  readonly upgradePath?: string;
  upgrade?(upgrade: Upgrade): void;
  /** Waits for the streams that other nodes relay through this one to finish. */
  drain?(): Promise<void>;
  close?(): Promise<void>;
}
