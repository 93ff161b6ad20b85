import type { ProcessGroups } from './process-group.js';

/** What all the programs of an agent share. */
export interface ProgramHost {
  groups: ProcessGroups;
  /** The agent's environment, without its secrets. */
  environment: NodeJS.ProcessEnv;
  /** The largest size of a result, or of one line of streamed output. */
  resultBytes: number;
}

/** The settings of a program that the device offers as a command. */
export interface ProgramSpec {
  /** The program and its arguments. */
  run: string[];
  /** The folder to run in. */
  cwd: string;
  /** Variables to add to the agent's environment. */
  env?: Record<string, string>;
  /** How standard output becomes the result. With `lines`, each line is an item of a stream. */
  output: 'bytes' | 'text' | 'json' | 'lines';
  /** The media type of the result, when `output` is `bytes`. */
  contentType?: string;
  description?: string;
  /** How many milliseconds a run may take. */
  timeout?: number;
  /** How many runs there may be at once. */
  concurrency?: number;
  /** Whether a duplex run gets a terminal, if its caller asks for one. */
  terminal?: boolean;
}
