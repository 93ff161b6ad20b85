import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { valueIn } from '../api/commands.js';
import { Failure } from '../api/failure.js';
import * as jobs from '../api/jobs.js';
import { contentOf, summaryOf } from '../results/content.js';
import { FailureView } from '../results/outcome.js';
import { ValueView } from '../results/value-view.js';
import { usePolled } from '../state/polled.js';
import { linkTo } from '../state/route.js';
import { useSession } from '../state/session.js';
import { count, number } from '../text/format.js';
import { excerpt, visible } from '../text/visible.js';
import { Confirm, Dialog } from '../ui/dialog.js';
import { Choice } from '../ui/form.js';
import { Icon } from '../ui/icon.js';
import { When } from '../ui/labels.js';
import { Empty, Problem } from '../ui/notices.js';
import { type Column, Table } from '../ui/table.js';
import { State, capitalised, countsOf } from './job-labels.js';

const SUMMARY = 200;

interface Seen {
  job: jobs.JobInfo;
  outcomes: jobs.JobOutcome[];
  next: string | null;
}

const hasResult = (outcome: jobs.JobOutcome): boolean => 'result' in outcome || 'bytes' in outcome;

function Summary({ outcome }: { outcome: jobs.JobOutcome }): VNode {
  const { error } = outcome;
  if (!error) return <>{hasResult(outcome) && summaryOf(contentOf(valueIn(outcome)), SUMMARY)}</>;
  return (
    <>
      <span class="code">{error.code} </span>
      {excerpt(error.message, SUMMARY)}
    </>
  );
}

function Actions({ job }: { job: jobs.JobInfo }): VNode | null {
  const { api, rights } = useSession();
  const [asking, setAsking] = useState<'cancel' | 'retry'>();
  const { failed, expired, unknown, cancelled } = job.counts;
  // Devices where it was cancelled are taken last, so that a rollout that was stopped stays so.
  const faults = failed + expired + unknown;
  const again = faults || cancelled;
  const body = asking === 'retry' && faults === 0 ? '{"states":["cancelled"]}' : undefined;
  if (!rights.mayCall(job.command)) return null;
  const dialog = {
    act: () => api.send('POST', `${jobs.jobPath(job.id)}/${asking ?? ''}`, { body }),
    onClose: () => setAsking(undefined),
  };
  return (
    <div class="actions">
      <button disabled={again === 0} onClick={() => setAsking('retry')}>
        Retry
      </button>
      <button disabled={job.finishedAt !== undefined} onClick={() => setAsking('cancel')}>
        Cancel job
      </button>
      {asking === 'retry' && (
        <Confirm title={`Retry on ${count(again, 'device')}?`} verb="Queue again" {...dialog}>
          It is queued again where it{' '}
          {faults > 0 ? 'failed, expired or is unknown' : 'was cancelled'}.
          {unknown > 0 && <strong> Where it is unknown, it may have run already.</strong>}
        </Confirm>
      )}
      {asking === 'cancel' && (
        <Confirm title="Cancel this job?" verb="Stop the job" back="Keep it" {...dialog}>
          Devices that are queued will not run it, and those that are running it are told to stop.
        </Confirm>
      )}
    </div>
  );
}

function Facts({ job }: { job: jobs.JobInfo }): VNode {
  const { createdAt, createdBy, expiresAt, finishedAt, input } = job;
  return (
    <p class="muted job-facts">
      Job <code>{job.id}</code>, made <When time={createdAt} /> by{' '}
      {visible(createdBy.name ?? createdBy.token)}. {finishedAt ? 'Finished' : 'Expires'}{' '}
      <When time={finishedAt ?? expiresAt} />.{' '}
      {input !== undefined && <code>{excerpt(JSON.stringify(input), SUMMARY)}</code>}
    </p>
  );
}

export function JobPage({ id }: { id: string }): VNode {
  const { api } = useSession();
  const [filter, setFilter] = useState<jobs.RunState | 'all'>('all');
  const [opened, setOpened] = useState<jobs.JobOutcome>();
  const { value: seen, failure } = usePolled<Seen>(
    async (signal, last) => {
      const job = await api.json<jobs.JobInfo>('GET', jobs.jobPath(id), { signal });
      // Outcomes may be large, so they are fetched only when the job has changed.
      if (JSON.stringify(job) === JSON.stringify(last?.job) && last) return last;
      const state = filter === 'all' ? undefined : filter;
      return { job, ...(await jobs.listOutcomes(api, id, state, signal)) };
    },
    [api, filter],
  );
  const columns: Column<jobs.JobOutcome>[] = [
    {
      name: 'name',
      title: 'Device',
      cell: (outcome, tabIndex) => (
        <button class="whole-row" tabIndex={tabIndex} onClick={() => setOpened(outcome)}>
          {visible(outcome.id)}
        </button>
      ),
    },
    { name: 'job-state', title: 'State', cell: ({ state }) => <State state={state} /> },
    { name: 'summary', title: 'Result', cell: (outcome) => <Summary outcome={outcome} /> },
  ];
  const job = seen?.job;
  const states = job ? countsOf(job) : [];
  return (
    <main class="listing job">
      <div class="title">
        <a class="button quiet square" href={linkTo('jobs')} aria-label="All jobs">
          <Icon name="back" />
        </a>
        <h1>{visible(job?.command ?? 'Job')}</h1>
        {job && (
          <>
            <span class="pill">
              <State state={job.state} />
            </span>
            <Actions job={job} />
          </>
        )}
      </div>
      <Problem failure={failure} />
      {seen && (
        <>
          <div class="toolbar">
            <Facts job={seen.job} />
            <Choice
              label="State"
              value={filter}
              onChange={setFilter}
              options={[
                { value: 'all', label: 'All', note: number(seen.job.total) },
                ...states.map(([value, n]) => ({
                  value,
                  label: capitalised(value),
                  note: number(n),
                })),
              ]}
            />
          </div>
          <Table
            class="outcome-table"
            label="Outcomes"
            columns={columns}
            items={seen.outcomes}
            filter={filter}
          >
            <Empty title="None" />
          </Table>
          {seen.next !== null && (
            <small>
              These are the first {number(seen.outcomes.length)}. <code>backdial jobs {id}</code>{' '}
              lists them all.
            </small>
          )}
        </>
      )}
      {opened && (
        <Dialog title={visible(opened.id)} onClose={() => setOpened(undefined)}>
          <div class="outcome">
            {opened.error && <FailureView failure={new Failure(opened.error)} />}
            {hasResult(opened) && <ValueView value={valueIn(opened)} name={opened.id} />}
            {!opened.error && !hasResult(opened) && <Empty title={capitalised(opened.state)} />}
          </div>
          <footer>
            <a class="button" href={linkTo('devices', opened.id)}>
              Go to the device
            </a>
          </footer>
        </Dialog>
      )}
    </main>
  );
}
