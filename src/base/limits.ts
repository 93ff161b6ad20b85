import { withDefaults } from './options.js';

const KiB = 1024;
const MiB = 1024 * KiB;

/** The limits that one end applies to its peers. docs/limits.md says what happens at each. */
export interface Limits {
  /** Links on one server. */
  links: number;
  /** Handshakes in progress on one server. */
  handshakes: number;
  /** Milliseconds for a handshake. */
  handshakeTimeout: number;
  /** Milliseconds that an HTTP connection is kept between requests. */
  httpIdleTimeout: number;
  /** Failed logins a minute from one address. */
  failedLogins: number;
  /** Bytes of headers in one upgrade request. */
  headerBytes: number;
  /** Characters in an agent's id. */
  idLength: number;
  /** Tags on one agent. */
  tags: number;
  /** Characters in a tag. */
  tagLength: number;
  /** Streams open on one link. */
  streams: number;
  /** Bytes in a stream's preface. */
  prefaceBytes: number;
  /** Bytes in a command's input. */
  inputBytes: number;
  /** Bytes in a command's result, or in one item of a streaming command. */
  resultBytes: number;
  /** Levels of nesting in JSON from a peer. */
  jsonDepth: number;
  /** Values in one piece of JSON from a peer. An empty array or object counts as two. */
  jsonValues: number;
  /** Commands running at once on an agent. */
  runningCommands: number;
  /** UDP flows on one forwarded or published port, and on an agent. */
  udpFlows: number;
  /** Milliseconds that a UDP flow is kept with no datagram in either direction. */
  udpIdleTimeout: number;
  /** Bytes buffered for one stream: the most that its receive window grows to. */
  streamBufferBytes: number;
  /** Bytes buffered for one link, and for all the links of an agent. */
  linkBufferBytes: number;
  /** Bytes buffered for all the links and HTTP requests of a server. */
  serverBufferBytes: number;
  /** Control frames that wait to be sent to a peer that is not reading. */
  owedFrames: number;
  /** Bytes that a resumable link keeps until its peer acknowledges them. */
  replayBytes: number;
  /** Resumable links on one server that are waiting for a new connection. */
  suspendedLinks: number;
  /** Stored host names and ports that lead to services. */
  publications: number;
  /** Stored jobs, finished or not. */
  jobs: number;
  /** Bytes in a job's input. */
  jobInputBytes: number;
  /** Bytes in one device's result that a job keeps. */
  jobResultBytes: number;
  /** Bytes that all jobs take, with their inputs and results. */
  jobStoreBytes: number;
  /** Milliseconds that a job is kept after it has finished. */
  jobRetention: number;
  /** Hosts of one device's services that get a first certificate from the ACME CA in a week. */
  newCertificates: number;
  /** Bytes in a GraphQL request's body, one message on a socket, or one argument written out. */
  graphqlRequestBytes: number;
  /** Bytes in the text of a GraphQL query, and in the lists among its variables. */
  graphqlQueryBytes: number;
  /** Lexical tokens in a GraphQL query, with its fragments written out wherever they are spread. */
  graphqlTokens: number;
  /** Levels of fields in a GraphQL query. */
  graphqlDepth: number;
  /** Levels of nesting in a GraphQL variable. */
  graphqlVariableDepth: number;
  /** The cost of one GraphQL answer: about the number of fields in it. */
  graphqlCost: number;
  /** Bytes from devices in one GraphQL answer. */
  graphqlResultBytes: number;
  /** Operations running on one GraphQL socket or event stream. */
  graphqlOperations: number;
  /** GraphQL sockets on one server that have yet to log in. */
  graphqlLogins: number;
  /** Bytes that a GraphQL socket may send before it has logged in. */
  graphqlLoginBytes: number;
  /** Milliseconds for a GraphQL socket to log in. */
  graphqlLoginTimeout: number;
}

export const DEFAULT_LIMITS: Readonly<Limits> = {
  links: 100_000,
  handshakes: 16_384,
  handshakeTimeout: 10_000,
  // Longer than the idle timeout of most load balancers, so that they close the connection first.
  httpIdleTimeout: 65_000,
  failedLogins: 1000,
  headerBytes: 16 * KiB,
  idLength: 256,
  tags: 64,
  tagLength: 128,
  streams: 4096,
  prefaceBytes: 16 * KiB,
  inputBytes: 16 * MiB,
  resultBytes: 64 * MiB,
  jsonDepth: 256,
  jsonValues: 4_000_000,
  runningCommands: 2048,
  udpFlows: 1024,
  udpIdleTimeout: 60_000,
  streamBufferBytes: 16 * MiB,
  linkBufferBytes: 256 * MiB,
  serverBufferBytes: 1024 * MiB,
  owedFrames: 16_384,
  replayBytes: 16 * MiB,
  suspendedLinks: 100_000,
  publications: 1000,
  jobs: 1000,
  jobInputBytes: 256 * KiB,
  jobResultBytes: 64 * KiB,
  jobStoreBytes: 128 * MiB,
  jobRetention: 7 * 86_400_000,
  newCertificates: 10,
  graphqlRequestBytes: 4 * MiB,
  graphqlQueryBytes: 128 * KiB,
  graphqlTokens: 10_000,
  graphqlDepth: 20,
  graphqlVariableDepth: 64,
  graphqlCost: 250_000,
  graphqlResultBytes: 32 * MiB,
  graphqlOperations: 256,
  graphqlLogins: 1024,
  graphqlLoginBytes: 16 * KiB,
  graphqlLoginTimeout: 10_000,
};

export function resolveLimits(given?: Partial<Limits>): Limits {
  return withDefaults('limits', DEFAULT_LIMITS, given);
}
