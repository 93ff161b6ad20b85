import type { WaitOptions } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import { checkObject } from '../base/options.js';
import { SafeEmitter } from '../base/safe-emitter.js';
import { quote } from '../base/text.js';
import { WAIT_OPTIONS, warnOfUnknown } from '../base/unknown-options.js';
import { optionsOfCommand } from '../dialer/option-names.js';
import type { Reconnect } from '../link/dial/backoff.js';
import { Connector, type LinkOptions } from '../link/dial/connector.js';
import { warnOfUnknownLinkOptions } from '../link/dial/link-options.js';
import {
  Redialer,
  type Retry,
  type ServerAddress,
  parseServerUrls,
} from '../link/dial/redialer.js';
import { DEFAULT_GRACE, type ResumeOption, graceOf } from '../link/resume/option.js';
import { shownUrl } from '../net/server-url.js';
import { type FactsOption, factsReader } from './facts.js';
import { type Offer, Responder, type ResponderOptions } from './responder.js';

export interface AgentOptions extends LinkOptions, ResponderOptions {
  /** The server's address, or several addresses to try in turn. */
  url: ServerAddress;
  reconnect?: Partial<Reconnect>;
  /** Keeps streams and calls through a lost connection, for `grace` milliseconds (default 20 s). */
  resume?: ResumeOption;
  /** What the device says about itself, such as `{ site: 'lisbon' }`. There are none by default. */
  facts?: FactsOption;
  /**
   * @internal Whether to give up before the first link. By default, it does on a permanent error.
   */
  givesUp?: (error: BackdialError) => boolean;
}

export interface AgentEvents {
  connect: [link: { url: string }];
  disconnect: [reason: BackdialError];
  retry: [retry: Retry];
  /** A resumable link has lost its connection. `resume` or `disconnect` follows. */
  suspend: [reason: BackdialError];
  resume: [];
  /** A handler or a listener failed. Nothing is thrown if nobody listens. */
  error: [error: Error];
}

function stopped(): BackdialError {
  return new BackdialError('LINK_CLOSED', 'the agent has stopped');
}

/** The device's end of a link. It keeps the link open, and answers the streams that arrive. */
export class Agent extends SafeEmitter<AgentEvents> {
  readonly #redialer: Redialer;
  /** Whether the facts changed while there was no link. A handshake may have had the old ones. */
  #signalDue = false;
  readonly #responder: Responder;

  /** @internal */
  constructor(options: AgentOptions) {
    super();
    checkObject('the options', options);
    const grace = graceOf(options.resume ?? false, DEFAULT_GRACE);
    const facts = options.facts === undefined ? undefined : factsReader(options.facts);
    const connector = new Connector(options, grace, facts);
    const responder = new Responder(options, connector.limits, this.report, facts);
    this.#responder = responder;
    this.#redialer = new Redialer(parseServerUrls(options.url), connector, options.reconnect, {
      givesUp: options.givesUp,
      channel: (channel, session) => responder.accept(channel, session.extended),
      connected: (url) => {
        if (this.#signalDue) this.signalFacts();
        this.announce('connect', { url: shownUrl(url) });
      },
      disconnected: (reason) => this.announce('disconnect', reason),
      suspended: (reason) => this.announce('suspend', reason),
      resumed: () => this.announce('resume'),
      retrying: (retry) => this.announce('retry', retry),
    });
  }

  /** Whether it has a link now. */
  get connected(): boolean {
    return this.#redialer.connected;
  }

  /**
   * Resolves when the first link is up. Until then, a permanent error such as a wrong token rejects
   * it, but an outage is retried. After the first link, the agent redials after any failure.
   */
  start(options?: WaitOptions): Promise<void> {
    warnOfUnknown('start()', options, WAIT_OPTIONS);
    return this.#redialer.start(options);
  }

  /** @internal Replaces all that the device offers. The link and running work are not touched. */
  offer(offer: Offer): void {
    this.#responder.offer(offer);
  }

  /**
   * @internal Makes the server ask for the facts again. The signal is an empty stream, which a
   * server of any version refuses without harm to the link.
   */
  signalFacts(): void {
    const session = this.#redialer.session;
    this.#signalDue = !session?.usable || session.streamCount >= this.#responder.limits.streams;
    if (!this.#signalDue && session?.extended) session.open();
  }

  /** Stops, and does not redial. Running work is cancelled at once, or given `timeout` to finish. */
  close(options?: WaitOptions): Promise<void> {
    warnOfUnknown('close()', options, WAIT_OPTIONS);
    return this.#responder.services.closeAfter(this.#redialer.close(stopped(), options));
  }

  /** Closes the link at once, and does not redial. */
  destroy(): void {
    this.#redialer.destroy(stopped());
    void this.#responder.services.closeAfter(Promise.resolve());
  }
}

export function createAgent(options: AgentOptions): Agent {
  warnOfUnknownLinkOptions('createAgent()', options, {
    url: true,
    reconnect: true,
    resume: true,
    facts: true,
    commands: true,
    services: true,
    folders: true,
    onStream: true,
    presentError: true,
    onCommandError: true,
    givesUp: true,
  });
  for (const [name, command] of Object.entries({ ...options }.commands ?? {})) {
    warnOfUnknown(`the command ${quote(name)}`, command, optionsOfCommand(command));
  }
  return new Agent(options);
}
