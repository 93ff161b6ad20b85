import type { VNode } from 'preact';
import type { JobInfo } from '../api/jobs.js';
import { usePolled } from '../state/polled.js';
import { linkTo } from '../state/route.js';
import { useSession } from '../state/session.js';
import { visible } from '../text/visible.js';
import { When } from '../ui/labels.js';
import { Empty, Problem } from '../ui/notices.js';
import { type Column, Table } from '../ui/table.js';
import { State, describeCounts } from './job-labels.js';
import { JobPage } from './job-page.js';

const COLUMNS: Column<JobInfo>[] = [
  {
    name: 'name',
    title: 'Command',
    cell: ({ id, command }, tabIndex) => (
      <a class="whole-row" tabIndex={tabIndex} href={linkTo('jobs', id)}>
        {visible(command)}
      </a>
    ),
  },
  { name: 'job-state', title: 'State', cell: ({ state }) => <State state={state} /> },
  { name: 'counts', title: 'Devices', cell: describeCounts },
  { name: 'created', title: 'Created', cell: ({ createdAt }) => <When time={createdAt} /> },
];

function JobList(): VNode {
  const { api } = useSession();
  const { value: jobs, failure } = usePolled((signal) => api.list<JobInfo>('jobs', signal), [api]);
  return (
    <main class="listing">
      <div class="title">
        <h1>Jobs</h1>
      </div>
      <Problem failure={failure} />
      <Table class="job-table" label="Jobs" columns={COLUMNS} items={jobs ?? []} filter="">
        <Empty title={jobs ? 'No jobs' : 'Loading jobs…'}>
          {jobs &&
            'A job is a command that also waits for devices that are offline. Make one under Fan out.'}
        </Empty>
      </Table>
    </main>
  );
}

export function JobsPage({ subject }: { subject: string | undefined }): VNode {
  return subject === undefined ? <JobList /> : <JobPage key={subject} id={subject} />;
}
