import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Failure } from '../api/failure.js';
import type { Task } from '../state/task.js';
import { duration } from '../text/format.js';
import { Dot } from '../ui/labels.js';
import { Problem } from '../ui/notices.js';
import { jsonText } from './content.js';
import { TextView } from './value-view.js';

type AnyTask = Omit<Task<unknown>, 'run'>;

const STATES = {
  idle: ['off', ''],
  running: ['good', 'Running…'],
  done: ['good', 'Done in'],
  failed: ['bad', 'Failed after'],
  stopped: ['off', 'Stopped after'],
} as const;

/**
 * The run and stop buttons. They are separate, so that a double click neither repeats nor cancels a
 * command. The inactive one is only marked as disabled, because a really disabled button would lose
 * the keyboard focus.
 */
export function RunButtons(props: { task: AnyTask; label: string; disabled?: boolean }): VNode {
  const { running, stop } = props.task;
  return (
    <div class="actions">
      <button type="button" aria-disabled={!running} tabIndex={running ? 0 : -1} onClick={stop}>
        Stop
      </button>
      <button
        type="submit"
        class="primary"
        disabled={props.disabled}
        aria-disabled={running}
        onClick={(event) => {
          if (running) event.preventDefault();
        }}
      >
        {props.label}
      </button>
    </div>
  );
}

export function TaskStatus({ task: { state, elapsed } }: { task: AnyTask }): VNode {
  const [tone, words] = STATES[state];
  return (
    <span class={`task ${state}`} role="status">
      <Dot tone={tone} />
      {state === 'running' ? words : `${words} ${duration(elapsed)}`}
    </span>
  );
}

/**
 * Separates a failed program's output from the other error details, so that it is shown as text.
 */
function splitDetails(details: unknown): { printed?: string; rest: unknown } {
  const { stdout, ...rest } = (details ?? {}) as { stdout?: unknown };
  return typeof stdout === 'string' ? { printed: stdout, rest } : { rest: details };
}

export function FailureView({ failure }: { failure: Failure | undefined }): VNode {
  const { printed, rest } = splitDetails(failure?.details);
  return (
    <>
      <Problem failure={failure} />
      {printed && <TextView text={printed} />}
      {rest !== undefined && <TextView json text={jsonText(rest, 2)} />}
    </>
  );
}

interface OutcomeProps {
  task: AnyTask;
  title: string;
  children: ComponentChildren;
}

/** Shows a task's state, its output so far, and its error if it failed. */
export function Outcome({ task, title, children }: OutcomeProps): VNode | null {
  const section = useRef<HTMLElement>(null);
  const reveal = (): void => {
    section.current?.scrollIntoView({ block: 'nearest' });
  };
  useEffect(reveal, [task.output, task.failure]);
  if (task.state === 'idle') return null;
  return (
    // A picture has no height until it loads, so the page scrolls again then. The frames of a
    // stream must not cause scrolling.
    <section
      ref={section}
      class="outcome"
      aria-label="Result"
      onLoadCapture={task.running ? undefined : reveal}
    >
      <header>
        <code>{title}</code>
        <TaskStatus task={task} />
      </header>
      {children}
      <FailureView failure={task.failure} />
    </section>
  );
}
