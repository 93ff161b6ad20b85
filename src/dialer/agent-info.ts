/** An agent that is online. */
export interface AgentInfo {
  id: string;
  tags: string[];
  remoteAddress?: string;
  /** What the agent says that it runs, from its User-Agent header. */
  version?: string;
  /** When the link was made, in ISO 8601. */
  connectedAt: string;
  /** The latest round trip on the link, in milliseconds. */
  roundTrip?: number;
  /** In a cluster, the address of the node that holds the link. */
  node?: string;
}

/** An agent that a server knows of, whether it is online or not. */
export interface KnownAgent extends Omit<AgentInfo, 'connectedAt'> {
  online: boolean;
  /** True while it is offline, but its link may still resume. */
  suspended?: boolean;
  connectedAt?: string;
  /** When it was last online, in ISO 8601. Absent if it never was. */
  lastSeen?: string;
  /** What the device last said about itself. Never base rights on it. */
  facts?: Record<string, string>;
}
