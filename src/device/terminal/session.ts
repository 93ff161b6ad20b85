import type { Readable, Writable } from 'node:stream';
import type { TerminalSize } from '../../protocol/duplex/records.js';
import type { Leader } from '../process-group.js';

/** A program that runs on a terminal of its own. */
export interface TerminalSession {
  child: Leader;
  keyboard: Writable;
  screen: Readable;
  resize(size: TerminalSize): void;
  /** Resolves with the output that is still unread after the program's exit. */
  lastOutput(): Promise<Buffer>;
  /** Closes the terminal, which tells the programs on it that their user has gone. */
  hangUp(): void;
}
