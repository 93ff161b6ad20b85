// Validates field arguments in ways that GraphQL's types cannot express.
import { z } from 'zod';
import { BackdialError } from '../../../base/errors.js';
import type { Limits } from '../../../base/limits.js';
import { MAX_PAGE } from '../../pagination.js';
import { checked } from '../../schemas.js';
import { overLimit } from '../errors.js';

export type Arguments = Record<string, unknown>;

/** A name may be only as long as in a URL, because aliases can repeat one variable many times. */
const text = z.string().max(16 * 1024);
const id = text.min(1);
const list = z.array(text).optional();
const milliseconds = z.int().min(0).optional();
const run = {
  command: text,
  input: z.unknown().optional(),
  base64: z.string().optional(),
  timeout: milliseconds,
  wait: milliseconds,
};

const SHAPES = {
  agents: z.object({
    tags: list,
    online: z.boolean().optional(),
    search: text.optional(),
    first: z.int().min(1).max(MAX_PAGE),
    after: text.optional(),
  }),
  agent: z.object({ id }),
  kick: z.object({ agent: id }),
  events: z.object({ tags: list }),
  call: z.object({ agent: id, ...run }),
  fanOut: z.object({ tags: list, ...run, concurrency: z.int().min(1).optional() }),
  tag: z.object({ agent: id, set: list, add: list, remove: list }),
};

type Shape = keyof typeof SHAPES;
export type Checked<Name extends Shape> = z.output<(typeof SHAPES)[Name]>;

/** Validates a field's arguments. Null means "not given", except as a command's input. */
export function readArguments<Name extends Shape>(
  name: Name,
  given: Arguments,
  limits: Limits,
): Checked<Name> {
  const present = Object.entries(given).filter(([key, value]) => value !== null || key === 'input');
  for (const [key, value] of present) {
    if (key !== 'input' && Array.isArray(value) && value.length > limits.tags) {
      throw overLimit(`the argument ${key} has over`, limits, 'tags', ' tags');
    }
  }
  return checked<unknown>(
    SHAPES[name],
    Object.fromEntries(present),
    'an argument',
  ) as Checked<Name>;
}

/** A command's input: JSON, bytes or nothing. */
export function inputOf({ input, base64 }: { input?: unknown; base64?: string }): unknown {
  if (base64 === undefined) return input;
  if (input !== undefined && input !== null) {
    throw new BackdialError('INVALID_INPUT', 'a command has one input; give input or base64');
  }
  // Encode it again and compare, because Node's decoder silently skips invalid characters.
  const bytes = Buffer.from(base64, 'base64');
  if (bytes.toString('base64') === base64) return bytes;
  const message = 'the argument base64 must be padded base64, with + and / and no line breaks';
  throw new BackdialError('INVALID_INPUT', message);
}
