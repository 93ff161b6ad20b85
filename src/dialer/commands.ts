import type { Readable, Writable } from 'node:stream';
import type { RunSignal, Terminal, TerminalSize } from '../protocol/duplex/records.js';

/** What a handler gets besides its input. */
export interface CommandContext {
  /** Fires when the caller cancels, the deadline passes or the link is lost. */
  readonly signal: AbortSignal;
}

/** What a duplex handler gets besides its input. */
export interface DuplexContext extends CommandContext {
  /** It ends only if the caller ends it. If the caller goes, it fails. */
  readonly stdin: Readable;
  readonly stdout: Writable;
  readonly stderr: Writable;
  /** The caller's terminal, if the caller has one and the command declares `terminal`. */
  readonly terminal: Readonly<Terminal> | undefined;
  /** Sets the listener for the caller's signals. Without one, a signal cancels the run. */
  readonly onSignal: (listener: (signal: RunSignal) => void) => void;
  readonly onResize: (listener: (size: TerminalSize) => void) => void;
  /** @internal See `confirmsStart`. */
  readonly confirmStart: () => void;
}

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Validated<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | { readonly issues: readonly SchemaIssue[] };

/** A validator that follows the Standard Schema interface, as zod, valibot and arktype do. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Validated<Output> | Promise<Validated<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** Returns JSON, bytes, a promise of either, or a generator or async iterable of them. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each handler narrows its own input
export type CommandHandler = (input: any, context: CommandContext) => unknown;

/** The run ends when this returns. A number that it returns is the exit code, which is otherwise 0. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each handler narrows its own input
export type DuplexHandler = (input: any, context: DuplexContext) => unknown;

export interface CommandDefinition {
  run: CommandHandler;
  /** Answers `spawn`, as `run` answers `call`. A command may have either, or both. */
  duplex?: DuplexHandler;
  /** Whether `duplex` takes the caller's terminal. */
  terminal?: boolean;
  /**
   * @internal `duplex` calls `confirmStart` before it writes or returns. Until then, what it throws
   * rejects `spawn` itself.
   */
  confirmsStart?: boolean;
  description?: string;
  /** Checks the input, and may transform it, before `run` sees it. */
  input?: StandardSchema;
  /** The media type of a result that is bytes, such as image/png. */
  contentType?: string;
  /** Milliseconds that a run may take, whatever the caller allows. */
  timeout?: number;
  /** How many runs there may be at once. More are refused. */
  concurrency?: number;
}

type DuplexDefinition = Omit<CommandDefinition, 'run'> & { duplex: DuplexHandler };

export type Commands = Record<string, CommandHandler | CommandDefinition | DuplexDefinition>;

/** The commands of a Dialer that was given no type. */
export type UnknownCommands = Record<string, (input?: unknown) => unknown>;

type HandlerOf<C> = C extends { run: infer Run } ? Run : C;
type Returned<C> = HandlerOf<C> extends (...args: never[]) => infer R ? Awaited<R> : never;
type Items<T = unknown> = AsyncIterable<T> | Generator<T>;
/** The type of a value after it has been sent as JSON. For example, a Date becomes a string. */
type AsJson<T> = T extends { toJSON(): infer Json }
  ? Json
  : T extends object
    ? { [K in keyof T]: AsJson<T[K]> }
    : T;
type Received<T> = T extends Uint8Array | ArrayBuffer ? Buffer : AsJson<T>;

export type InputOf<C> = C extends { input: StandardSchema<infer Input, unknown> }
  ? Input
  : HandlerOf<C> extends (input: infer Input, ...rest: never[]) => unknown
    ? Input
    : never;

/** The names that `call` takes: all but those of commands that are known to stream. */
export type Callable<C> = {
  [Name in keyof C & string]: 0 extends 1 & Returned<C[Name]>
    ? Name
    : [Returned<C[Name]>] extends [never]
      ? Name
      : [Returned<C[Name]>] extends [Items]
        ? never
        : Name;
}[keyof C & string];

export type ResultOf<C> = Returned<C> extends Items ? never : Received<Returned<C>>;

export type ItemOf<C> = Received<Returned<C> extends Items<infer T> ? T : Returned<C>>;

/** The input may be left out when the command can do without one. */
export type Arguments<C, Options> =
  undefined extends InputOf<C>
    ? [input?: InputOf<C>, options?: Options]
    : [input: InputOf<C>, options?: Options];

/** What an agent says that it offers. */
export interface Description {
  /** `timeout` is the milliseconds that a run may take, if the command declares them. */
  commands: {
    name: string;
    description?: string;
    streaming: boolean;
    timeout?: number;
    terminal?: true;
  }[];
  /** A service with no `protocol` takes connections, as a TCP port does. */
  services: { name: string; protocol?: 'udp' }[];
  /** It is absent if the device offers none. */
  folders?: { name: string; writable: boolean }[];
}
