import { BackdialError, CommandError, systemCode } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { checkFunction } from '../base/options.js';
import type { Commands } from '../dialer/commands.js';
import type { Channel } from '../mux/channel.js';
import { MuxStream } from '../mux/stream.js';
import type { Facts } from '../protocol/facts.js';
import { type Preface, PrefaceReader, RAW_SERVICE } from '../protocol/preface.js';
import { JSON_VALUE, READY, encodeRecord } from '../protocol/records.js';
import { type CommandHost, CommandRun } from './command-run.js';
import { CommandTable } from './command-table.js';
import { DuplexRun } from './duplex-run.js';
import { type Folder, FolderTable } from './folder-table.js';
import { type Service, ServiceTable, type StreamHandler, handOver } from './services.js';

/** What a caller is told about an exception. With `undefined`, it is told only "internal error". */
export type Presented = string | { message: string; details?: unknown } | undefined;

/** All that a device offers. It can be replaced as a whole while the agent runs. */
export interface Offer {
  commands?: Commands;
  services?: Record<string, Service>;
  /** @internal */
  folders?: Record<string, Folder>;
}

export interface ResponderOptions extends Offer {
  /** Takes the streams of a raw `dial()`. Without it, they are refused. */
  onStream?: StreamHandler;
  /** Asked about each exception from a handler that is not a CommandError. */
  presentError?: (error: unknown, context: { command: string }) => Presented;
  /**
   * @internal Gets those exceptions in place of the `error` event, which cannot name the command.
   */
  onCommandError?: (error: unknown, command: string) => void;
}

/** Also checks by name, because a file of handlers may import another copy of this package. */
function isCommandError(error: unknown): error is CommandError {
  if (error instanceof CommandError) return true;
  const named = error instanceof Error && error.name === 'CommandError';
  return named && systemCode(error) === 'COMMAND_FAILED';
}

/** Answers the streams that a peer opens, each as its preface asks. */
export class Responder implements CommandHost {
  readonly limits: Limits;
  readonly commands: CommandTable;
  readonly services: ServiceTable;
  #folders = new FolderTable();
  readonly #facts: (() => Facts) | undefined;
  readonly #options: ResponderOptions;
  readonly #report: (error: unknown) => void;

  constructor(
    options: ResponderOptions,
    limits: Limits,
    report: (error: unknown) => void,
    facts?: () => Facts,
  ) {
    const { onStream, presentError } = options;
    if (onStream !== undefined) checkFunction('onStream', onStream);
    if (presentError !== undefined) checkFunction('presentError', presentError);
    this.limits = limits;
    this.commands = new CommandTable(limits);
    this.services = new ServiceTable(report, limits);
    this.#options = options;
    this.#report = report;
    this.#facts = facts;
    this.offer(options);
  }

  /**
   * Replaces all that is offered in one step, or throws and replaces nothing. Streams that are
   * already open keep what they were opened with.
   */
  offer(offer: Offer): void {
    const { commands, services, folders } = offer;
    const swaps = [this.commands.prepare(commands), this.services.prepare(services)];
    for (const swap of swaps) swap();
    this.#folders = new FolderTable(folders);
  }

  /** Takes a new stream. On a plain link it has no preface, and is raw. */
  accept(channel: Channel, extended: boolean): void {
    if (extended) channel.read(new PrefaceReader(channel, this.limits, this.answer));
    else this.#serveRaw(channel);
  }

  readonly answer = (preface: Preface, channel: Channel): void => {
    const { type, name = '' } = preface;
    if (type === 'command') {
      channel.read(new CommandRun(channel, this, this.commands.find(name), preface));
    } else if (type === 'duplex') {
      channel.read(new DuplexRun(channel, this, this.commands.find(name), preface));
    } else if (type === 'service' && name === RAW_SERVICE && this.#rawIsUnnamed()) {
      channel.write(encodeRecord(READY));
      this.#serveRaw(channel);
    } else if (type === 'service') {
      this.services.serve(name, channel);
    } else if (type === 'datagram') {
      this.services.serveDatagrams(name, channel);
    } else if (type === 'files') {
      this.#folders.serve(preface, channel, this.limits, this.#report);
    } else if (type === 'raw') {
      this.#serveRaw(channel);
    } else if (type === 'describe') {
      const offer = {
        commands: this.commands.describe(),
        services: this.services.describe(),
        folders: this.#folders.describe(),
        facts: this.#facts?.(),
      };
      channel.write(encodeRecord(JSON_VALUE, JSON.stringify(offer)));
      channel.close();
    } else {
      throw new BackdialError('UNSUPPORTED', `only a relay answers streams of type ${type}`);
    }
  };

  present(error: unknown, command: string): BackdialError {
    if (isCommandError(error)) return new CommandError(error.message, { details: error.details });
    try {
      const { onCommandError } = this.#options;
      if (onCommandError) onCommandError(error, command);
      else this.#report(error);
      const shown = this.#options.presentError?.(error, { command });
      if (shown instanceof Promise) {
        shown.catch(this.#report);
        throw new BackdialError('INVALID_OPTION', 'presentError must not be async');
      }
      if (shown instanceof BackdialError) return shown;
      if (typeof shown === 'string') return new CommandError(shown);
      if (shown?.message) return new CommandError(shown.message, { details: shown.details });
    } catch (failure) {
      this.#report(failure);
    }
    return new CommandError('internal error');
  }

  /** Whether RAW_SERVICE means `onStream`. It does unless a declared service has that name. */
  #rawIsUnnamed(): boolean {
    return this.#options.onStream !== undefined && !this.services.has(RAW_SERVICE);
  }

  #serveRaw(channel: Channel): void {
    const { onStream } = this.#options;
    if (onStream) handOver(new MuxStream(channel), onStream, this.#report);
    else if (this.services.has(RAW_SERVICE)) this.services.serve(RAW_SERVICE, channel, true);
    else channel.reset(new BackdialError('UNSUPPORTED', 'raw streams are refused'));
  }
}
