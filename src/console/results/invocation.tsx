import type { VNode } from 'preact';
import type { Invocation } from '../api/commands.js';
import { Failure, toFailure } from '../api/failure.js';
import type { Command } from '../api/types.js';
import { Field, type Fields, VERBATIM } from '../ui/form.js';

/** Parses JSON that the user typed. An empty field gives undefined. */
export function typedJson(text: string, what: string): unknown {
  try {
    return text === '' ? undefined : JSON.parse(text);
  } catch (error) {
    const advice = 'put text and names in double quotes';
    throw new Failure({ message: `${what} must be JSON; ${advice} (${toFailure(error).message})` });
  }
}

export function invocationIn(name: string, field: Fields): Invocation {
  const [input, seconds] = [field('input'), field('timeout')];
  typedJson(input, 'the input');
  return { name, input: input || undefined, timeout: seconds ? Number(seconds) * 1000 : undefined };
}

/**
 * Describes the timeout that applies when the field is empty. In a fan-out, it may differ by
 * device.
 */
function defaultTimeout(command: Command | undefined): string {
  if (!command) return 'Default';
  if (command.streaming) return 'None';
  return String(Math.min(Math.max(Math.ceil((command.timeout ?? 0) / 1000), 30), 3600));
}

/** The fields that `invocationIn` reads. */
export function InvocationFields({ command }: { command?: Command }): VNode {
  return (
    <>
      <Field label="Input">
        {(tie) => (
          <textarea {...tie} {...VERBATIM} name="input" rows={1} placeholder="JSON, or nothing" />
        )}
      </Field>
      <Field label="Timeout (s)">
        {(tie) => (
          <input
            {...tie}
            name="timeout"
            type="number"
            min={1}
            max={86_400}
            placeholder={defaultTimeout(command)}
          />
        )}
      </Field>
    </>
  );
}
