import { createHash } from 'node:crypto';
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { toBackdialError } from '../../base/errors.js';
import { readUint32 } from '../../mux/frame.js';
import type { MuxStream } from '../../mux/stream.js';
import { join } from '../../net/join.js';
import { refuseUpgrade } from '../../protocol/http.js';
import { JSON_VALUE, RECORD_HEADER, encodeRecord } from '../../protocol/records.js';
import {
  NoSuchSession,
  type OtherNodes,
  type ResumeRequest,
  type Resumptions,
} from '../../server/resumption.js';
import { RESUME_SERVICE } from './node-protocol.js';
import type { Peers } from './peers.js';

const DIAL_TIMEOUT = 2000;

/** Names a node in the ids of its sessions. The node's key is a secret, so this is a hash of it. */
function prefixOf(node: string): string {
  return `${createHash('sha256').update(node).digest('base64url').slice(0, 8)}.`;
}

/**
 * A session stays on the node where it began. When a request to resume it reaches another node,
 * that node checks the login, and then passes the connection's bytes to the session's node.
 */
export class Handover implements OtherNodes {
  readonly ownPrefix: string;
  readonly #peers: Peers;

  constructor(node: string, peers: Peers) {
    this.ownPrefix = prefixOf(node);
    this.#peers = peers;
  }

  hasNodeFor(session: string): boolean {
    return this.#nodeFor(session) !== undefined;
  }

  async handOver(request: ResumeRequest, socket: Duplex, head: Buffer): Promise<void> {
    const node = this.#peers.dialer(this.#nodeFor(request.session) ?? '');
    const stream = await node.dial({ service: RESUME_SERVICE, timeout: DIAL_TIMEOUT }).catch(() => {
      throw new NoSuchSession();
    });
    stream.write(Buffer.concat([encodeRecord(JSON_VALUE, JSON.stringify(request)), head]));
    // A node that shuts down need not wait for this stream, since the link resumes without it.
    join(socket, stream.unref());
  }

  #nodeFor(session: string): string | undefined {
    if (session.startsWith(this.ownPrefix)) return undefined;
    return [...this.#peers.addresses.keys()].find((node) => session.startsWith(prefixOf(node)));
  }
}

async function readExactly(stream: MuxStream, size: number): Promise<Buffer> {
  for (;;) {
    const bytes = stream.read(size) as Buffer | null;
    if (bytes) return bytes;
    await once(stream, 'readable');
  }
}

/** The other end of `handOver`. It treats the stream as the socket of the request. */
export async function takeOver(stream: MuxStream, resumptions: Resumptions): Promise<void> {
  const length = readUint32(await readExactly(stream, RECORD_HEADER), 1);
  const request = JSON.parse(String(await readExactly(stream, length))) as ResumeRequest;
  await resumptions.resumeHere(request, stream, Buffer.alloc(0)).catch((error: unknown) => {
    refuseUpgrade(stream, toBackdialError(error));
  });
}
