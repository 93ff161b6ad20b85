import type { VNode } from 'preact';
import { useId, useState } from 'preact/hooks';
import { devicePath } from '../api/api.js';
import { type Value, call } from '../api/commands.js';
import { Failure, toFailure } from '../api/failure.js';
import type { Device } from '../api/types.js';
import { TallyView } from '../fan-out/tally-view.js';
import { Tally } from '../fan-out/tally.js';
import { InvocationFields, invocationIn } from '../results/invocation.js';
import { RunButtons } from '../results/outcome.js';
import { useDetails } from '../state/details.js';
import { useSession } from '../state/session.js';
import { type Progress, type Task, useTask } from '../state/task.js';
import { count, namesIn, number } from '../text/format.js';
import { Dialog } from '../ui/dialog.js';
import { Field, type Fields, Form, VERBATIM } from '../ui/form.js';
import { Problem } from '../ui/notices.js';
import type { Selection } from './selection.js';

/** A browser opens six HTTP/1.1 connections to a server, and the rest of the page needs two. */
const AT_ONCE = 4;

/** Does `work` for each device, and shows each outcome. One failure does not stop the others. */
async function forEach(
  devices: readonly Device[],
  name: string,
  { signal, show }: Progress<Tally>,
  work: (id: string) => Promise<Value>,
): Promise<void> {
  const tally = new Tally(name, devices.length);
  const waiting = devices.values();
  show(tally);
  const worker = async (): Promise<void> => {
    for (const { id } of waiting) {
      const outcome = await work(id).then(
        (value) => ({ value }),
        (error: unknown) => ({ failure: toFailure(error) }),
      );
      if (signal.aborted) return;
      tally.add({ id, ...outcome });
      show(tally);
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

interface ActionProps {
  devices: readonly Device[];
  task: Task<Tally>;
}

function CallForm({ devices, task }: ActionProps): VNode {
  const { api, rights } = useSession();
  const suggestions = useId();
  const sample = useDetails(devices.find(({ online }) => online));
  const commands = sample?.commands?.filter((c) => !c.streaming && rights.mayCall(c.name));
  const run = (field: Fields): void =>
    task.run(async (progress) => {
      const invocation = invocationIn(field('command'), field);
      await forEach(devices, invocation.name, progress, async (id) => {
        const stream = new AbortController();
        const signal = AbortSignal.any([progress.signal, stream.signal]);
        const answer = await call(api, id, invocation, signal);
        if ('value' in answer) return answer.value;
        stream.abort();
        throw new Failure({
          message: 'this command streams and was stopped; run it on one device',
        });
      });
    });
  return (
    <Form class="bulk-form" onSubmit={run}>
      <Field label="Command">
        {(tie) => (
          <input {...tie} {...VERBATIM} name="command" list={suggestions} required data-first />
        )}
      </Field>
      <InvocationFields />
      <RunButtons task={task} label="Run" disabled={false} />
      <datalist id={suggestions}>
        {commands?.map(({ name }) => (
          <option key={name} value={name} />
        ))}
      </datalist>
    </Form>
  );
}

function TagForm({ devices, task }: ActionProps): VNode {
  const { api } = useSession();
  const run = (field: Fields): void =>
    task.run(async (progress) => {
      const [addTags, removeTags] = [namesIn(field('add')), namesIn(field('remove'))];
      if (addTags.length + removeTags.length === 0) {
        throw new Failure({ message: 'name a tag to add or to remove' });
      }
      const sending = { body: JSON.stringify({ addTags, removeTags }), signal: progress.signal };
      await forEach(devices, 'tags', progress, async (id) => {
        const { tags } = await api.json<Device>('PATCH', devicePath(id), sending);
        return { json: tags.join(', ') || 'No tags' };
      });
    });
  return (
    <Form class="bulk-form" onSubmit={run}>
      <Field label="Add tags">
        {(tie) => <input {...tie} {...VERBATIM} name="add" data-first />}
      </Field>
      <Field label="Remove tags">{(tie) => <input {...tie} {...VERBATIM} name="remove" />}</Field>
      <RunButtons task={task} label="Apply" disabled={false} />
    </Form>
  );
}

/** What can be done with a selection, and the right that each action needs. */
const ACTIONS = [
  { verb: 'Call', right: 'call', View: CallForm },
  { verb: 'Tag', right: 'manage', View: TagForm },
] as const;

type Chosen = (typeof ACTIONS)[number] & { devices: readonly Device[] };

function ActionDialog({ chosen, onClose }: { chosen: Chosen; onClose: () => void }): VNode {
  const { verb, View, devices } = chosen;
  const task = useTask<Tally>();
  return (
    <Dialog title={`${verb} ${count(devices.length, 'device')}`} onClose={onClose}>
      <View devices={devices} task={task} />
      <Problem failure={task.failure} />
      {task.output && <TallyView task={task} tally={task.output} />}
    </Dialog>
  );
}

export function BulkActions(props: { selection: Selection; shown: readonly Device[] }): VNode {
  const { selection, shown } = props;
  const { devices } = selection;
  const { rights } = useSession();
  const [chosen, setChosen] = useState<Chosen>();
  const inView = shown.filter(({ id }) => selection.has(id)).length;
  const hidden = devices.length - inView;
  return (
    <>
      {devices.length > 0 && (
        <div class="selection" role="group" aria-label="Selection">
          <strong aria-live="polite">
            {number(devices.length)} selected
            {hidden > 0 && `, ${number(hidden)} hidden by the filter`}
          </strong>
          {inView < shown.length && (
            <button class="quiet" onClick={() => selection.setShown(true)}>
              Select all {number(shown.length)}
            </button>
          )}
          <button class="quiet" onClick={selection.clear}>
            Clear
          </button>
          {ACTIONS.filter(({ right }) => rights[right]).map((action) => (
            <button key={action.verb} onClick={() => setChosen({ ...action, devices })}>
              {action.verb}
            </button>
          ))}
        </div>
      )}
      {chosen && <ActionDialog chosen={chosen} onClose={() => setChosen(undefined)} />}
    </>
  );
}
