import { CommandError, messageOf } from '../base/errors.js';
import { splitLines } from '../base/lines.js';
import { quote } from '../base/text.js';
import type { CommandContext, CommandDefinition, DuplexHandler } from '../dialer/commands.js';
import { runDuplex } from './duplex-program.js';
import { outputOf, tailOf } from './program-output.js';
import type { ProgramHost, ProgramSpec } from './program-spec.js';
import { startProgram } from './start-program.js';

/** How a program ended. `runProgram` fills it in. */
interface Ending {
  exitCode?: number | null;
  signal?: NodeJS.Signals;
  stderr?: string;
}

/** How many bytes from the end of stderr and stdout are included in the error of a failed run. */
const STDERR_TAIL = 2048;
const STDOUT_TAIL = 16 * 1024;

function encodeInput(input: unknown): Uint8Array | string {
  if (input instanceof Uint8Array) return input;
  return input === undefined ? '' : JSON.stringify(input);
}

function tooLarge(what: string, { resultBytes }: ProgramHost): CommandError {
  return new CommandError(`${what} is over ${resultBytes} bytes (limits.resultBytes on the agent)`);
}

async function lastErrors(output: AsyncIterable<Buffer>): Promise<string> {
  let tail: Buffer = Buffer.alloc(0);
  for await (const chunk of output) tail = tailOf(Buffer.concat([tail, chunk]), STDERR_TAIL);
  return tail.toString().trim();
}

/**
 * Runs a program once, and yields its standard output. If the caller stops reading, the program is
 * ended.
 */
async function* runProgram(
  spec: ProgramSpec,
  host: ProgramHost,
  input: unknown,
  signal: AbortSignal,
  ending: Ending,
): AsyncGenerator<Buffer> {
  const { child, stdin, stdout, stderr } = await startProgram(spec, host.environment, signal);
  const exited = host.groups.add(child);
  const output = outputOf(stdout, exited);
  const errors = lastErrors(outputOf(stderr, exited));
  const stop = (): void => {
    stdin.destroy();
    if (child.exitCode !== null || child.signalCode !== null) return;
    host.groups.end(child);
    // Keep reading its output, so that a program that prints while it cleans up can finish.
    void lastErrors(output);
  };
  signal.addEventListener('abort', stop);
  try {
    signal.throwIfAborted();
    // Write errors are ignored, because a program may exit without reading its input.
    stdin.on('error', () => undefined).write(encodeInput(input), () => stdin.destroy());
    for (let step = await output.next(); !step.done; step = await output.next()) yield step.value;
    await exited;
  } finally {
    signal.removeEventListener('abort', stop);
    stop();
    // The run counts against the concurrency limit until the process has exited.
    await exited;
  }
  ending.exitCode = child.exitCode;
  ending.signal = child.signalCode ?? undefined;
  ending.stderr = await errors;
}

function detailsOf(ending: Ending, output?: Buffer): object {
  if (!output) return ending;
  const tail = tailOf(output, STDOUT_TAIL);
  const stdoutOmitted = output.length - tail.length || undefined;
  return { ...ending, stdout: tail.toString(), stdoutOmitted };
}

function checkEnding({ run: [program = ''] }: ProgramSpec, ending: Ending, output?: Buffer): void {
  const { exitCode, signal, stderr } = ending;
  if (exitCode === 0) return;
  const how = signal ? `was ended by ${signal}` : `exited with code ${String(exitCode)}`;
  throw new CommandError(`${quote(program)} ${how}${stderr ? `: ${stderr}` : ''}`, {
    details: detailsOf(ending, output),
  });
}

async function collect(output: AsyncIterable<Buffer>, host: ProgramHost): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of output) {
    size += chunk.length;
    if (size > host.resultBytes) throw tooLarge("the program's output", host);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function decodeOutput(bytes: Buffer, { output }: ProgramSpec, ending: Ending): unknown {
  if (output === 'bytes') return bytes;
  const text = new TextDecoder().decode(bytes);
  if (output === 'text') return text;
  try {
    return JSON.parse(text);
  } catch (cause) {
    const message = `the program's output is not JSON: ${messageOf(cause)}`;
    throw new CommandError(message, { cause, details: detailsOf(ending, bytes) });
  }
}

/** Offers a program as a command. It runs with no shell, and the input is never an argument. */
export function programCommand(spec: ProgramSpec, host: ProgramHost): CommandDefinition {
  const { description, timeout, concurrency, contentType, terminal } = spec;
  const duplex: DuplexHandler = (input, context) => runDuplex(spec, host, input, context);
  const settings = {
    description,
    timeout,
    concurrency,
    contentType,
    terminal,
    duplex,
    confirmsStart: true,
  };
  if (spec.output !== 'lines') {
    const run = async (input: unknown, { signal }: CommandContext): Promise<unknown> => {
      const ending: Ending = {};
      const output = await collect(runProgram(spec, host, input, signal, ending), host);
      checkEnding(spec, ending, output);
      return decodeOutput(output, spec, ending);
    };
    return { ...settings, run };
  }
  const overflow = (): Error => tooLarge('a line of output', host);
  return {
    ...settings,
    async *run(input: unknown, { signal }: CommandContext) {
      const ending: Ending = {};
      yield* splitLines(runProgram(spec, host, input, signal, ending), host.resultBytes, overflow);
      checkEnding(spec, ending);
    },
  };
}
