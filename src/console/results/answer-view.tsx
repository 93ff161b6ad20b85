import type { VNode } from 'preact';
import type { Answer, Value } from '../api/commands.js';
import { Tail, TailView } from './tail.js';
import { ValueView } from './value-view.js';

/** What the page shows of an answer: a single value, or the latest items of a stream. */
export type Shown = Value | Tail;

export async function showAnswer(answer: Answer, show: (shown: Shown) => void): Promise<void> {
  if ('value' in answer) show(answer.value);
  else await new Tail().fill(answer.items, show);
}

export function AnswerView({ shown, name }: { shown?: Shown; name: string }): VNode | null {
  if (!shown) return null;
  return shown instanceof Tail ? (
    <TailView tail={shown} />
  ) : (
    <ValueView value={shown} name={name} />
  );
}
