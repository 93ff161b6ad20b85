import type { VNode } from 'preact';
import { useId, useMemo, useState } from 'preact/hooks';
import { fanOut } from '../api/commands.js';
import { createJob } from '../api/jobs.js';
import type { Device } from '../api/types.js';
import { InvocationFields, invocationIn } from '../results/invocation.js';
import { RunButtons } from '../results/outcome.js';
import { useDetails } from '../state/details.js';
import { linkTo } from '../state/route.js';
import { useFleet, useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { count, number } from '../text/format.js';
import { visible } from '../text/visible.js';
import { Field, type Fields, Form, VERBATIM } from '../ui/form.js';
import { Empty, Problem } from '../ui/notices.js';
import { TallyView } from './tally-view.js';
import { Tally } from './tally.js';

/**
 * A target is either `all`, or this prefix and a tag. A tag named "all" thus cannot select the
 * whole fleet.
 */
const TAG = 'tag:';
const DAY = 86_400_000;

function tagOptions(devices: readonly Device[]): VNode[] {
  const counts = new Map<string, number>();
  for (const { tags } of devices) {
    for (const tag of tags) counts.set(tag, (counts.get(tag) ?? 0) + 1);
  }
  return [...counts.keys()].sort().map((tag) => (
    <option key={tag} value={TAG + tag}>
      {visible(tag)} ({number(counts.get(tag) ?? 0)})
    </option>
  ));
}

export function FanOutPage(): VNode {
  const { api, rights } = useSession();
  const { devices } = useFleet();
  const task = useTask<Tally>();
  const suggestions = useId();
  const [target, setTarget] = useState('');
  const [queues, setQueues] = useState(false);
  const tag = target.startsWith(TAG) ? target.slice(TAG.length) : undefined;
  const options = useMemo(() => tagOptions(devices), [devices]);
  const chosen = useMemo(
    () => devices.filter(({ tags }) => (tag === undefined ? target === 'all' : tags.includes(tag))),
    [devices, target],
  );
  const sample = useDetails(chosen.find(({ online }) => online));
  const commands = sample?.commands?.filter((c) => !c.streaming && rights.mayCall(c.name));
  const run = (field: Fields): void =>
    task.run(async ({ signal, show }) => {
      const invocation = invocationIn(field('command'), field);
      if (queues) {
        const job = await createJob(api, tag, invocation, Number(field('days')) * DAY);
        location.hash = linkTo('jobs', job.id);
        return;
      }
      const { total, results } = await fanOut(api, tag, invocation, signal);
      const tally = new Tally(invocation.name, total);
      show(tally);
      for await (const result of results) {
        tally.add(result);
        show(tally);
      }
    });
  return (
    <main class="listing fan-out">
      <div class="title">
        <h1>Fan out</h1>
      </div>
      <Form class="card invocation" onSubmit={run}>
        <Field label="Devices">
          {(tie) => (
            <select {...tie} value={target} onChange={(e) => setTarget(e.currentTarget.value)}>
              <option value="">Choose a tag</option>
              {options}
              <option value="all">All devices ({number(devices.length)})</option>
            </select>
          )}
        </Field>
        <Field label="Command">
          {(tie) => <input {...tie} {...VERBATIM} name="command" list={suggestions} required />}
        </Field>
        <InvocationFields />
        <RunButtons
          task={task}
          label={chosen.length > 0 ? `Run on ${count(chosen.length, 'device')}` : 'Run'}
          disabled={chosen.length === 0}
        />
        <div class="queue-choice">
          <label class="check">
            <input type="checkbox" onChange={(e) => setQueues(e.currentTarget.checked)} /> Also run
            on offline devices when they return
          </label>
          <select name="days" aria-label="How long to wait for them" hidden={!queues}>
            {[7, 1, 30].map((days) => (
              <option key={days} value={days}>
                Within {count(days, 'day')}
              </option>
            ))}
          </select>
        </div>
        <datalist id={suggestions}>
          {commands?.map(({ name }) => (
            <option key={name} value={name} />
          ))}
        </datalist>
      </Form>
      <Problem failure={task.failure} />
      {task.output && <TallyView task={task} tally={task.output} />}
      {task.state === 'idle' && (
        <Empty title="One command, many devices">
          Results appear as each device answers. A slow or offline one holds up no other.
        </Empty>
      )}
    </main>
  );
}
