import type { JobInfo } from '../../control/jobs/schemas.js';
import { jsonBody, route } from '../operator/api.js';
import { describeCounts, explainNoJobs, followJob, showJob } from '../operator/jobs.js';
import { JSON_OUTPUT, defineOperatorCommand } from '../operator/operator-command.js';
import { listOf, oneOf, toggle } from '../options/kinds.js';
import { type Subcommand, examplesHelp } from '../subcommand.js';
import { type Row, table } from '../terminal/columns.js';
import { formatRelative, plural } from '../terminal/format.js';
import { print, remark, toJson } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const ID = "a job's id";
const EXAMPLES = [
  'backdial jobs',
  'backdial jobs 5f1c9a7e03b2d846 --follow',
  'backdial jobs cancel 5f1c9a7e03b2d846',
  'backdial jobs retry 5f1c9a7e03b2d846',
];

function rowOf(job: JobInfo): Row {
  return [job.id, job.command, job.state, formatRelative(job.createdAt), describeCounts(job)];
}

const show = defineOperatorCommand({
  arguments: { '[id]': `${ID}, to see each device's outcome` },
  options: { follow: { kind: toggle, help: 'wait until the job has finished' }, json: JSON_OUTPUT },
  examples: EXAMPLES.slice(0, 2),
  async run({ args: [id], values: { follow, json }, api, signal }) {
    if (id !== undefined && id !== 'list') {
      const job = await api()
        .json<JobInfo>('GET', route`/v1/jobs/${id}`)
        .catch(explainNoJobs);
      const last = follow ? await followJob(api, job, signal) : job;
      return showJob(api(), last, json);
    }
    if (follow) throw usageError('name the job to follow; "backdial jobs" lists them');
    const jobs = await api().list<JobInfo>('/v1/jobs', 'jobs', {}).catch(explainNoJobs);
    if (json) print(toJson(jobs));
    else if (jobs.length === 0)
      remark('there are no jobs; make one with "backdial call --queue TIME"');
    else print(table(['ID', 'COMMAND', 'STATE', 'CREATED', 'DEVICES'], jobs.map(rowOf)));
  },
});

const cancel = defineOperatorCommand({
  arguments: { '<id>': ID },
  options: { json: JSON_OUTPUT },
  examples: EXAMPLES.slice(2, 3),
  async run({ args: [id = ''], values: { json }, api }) {
    const job = await api()
      .json<JobInfo>('POST', route`/v1/jobs/${id}/cancel`)
      .catch(explainNoJobs);
    if (json) print(toJson(job));
    else remark(`${job.id}: ${job.state} (${describeCounts(job)})`);
  },
});

const retry = defineOperatorCommand({
  arguments: { '<id>': ID },
  options: {
    state: {
      takes: 'STATE',
      kind: listOf(oneOf('failed', 'expired', 'unknown', 'cancelled')),
      repeats: true,
      help: 'which devices to take (default: failed, expired and unknown)',
    },
    json: JSON_OUTPUT,
  },
  examples: [...EXAMPLES.slice(3), 'backdial jobs retry 5f1c9a7e03b2d846 --state failed,cancelled'],
  async run({ args: [id = ''], values: { state: states, json }, api }) {
    const job = await api()
      .json<JobInfo & { retried: number }>('POST', route`/v1/jobs/${id}/retry`, {
        body: jsonBody({ states }),
      })
      .catch(explainNoJobs);
    if (json) {
      print(toJson(job));
      return;
    }
    remark(`${job.id}: queued again for ${plural(job.retried, 'device')} (${describeCounts(job)})`);
    if (job.counts.cancelled > 0 && !states)
      remark('to take the cancelled ones too, add --state cancelled');
  },
});

export const subcommand: Subcommand = (command, signal) => {
  const showing = command.command('show', { isDefault: true });
  show(showing.description('list the jobs, or show one; the word "show" may be left out'), signal);
  cancel(
    command.command('cancel').description('cancel what is queued, and stop what runs'),
    signal,
  );
  retry(command.command('retry').description('queue a job again where it did not succeed'), signal);
  command.usage('[id] [--follow] [--json] | cancel <id> | retry <id>');
  command.addHelpText('after', examplesHelp(EXAMPLES));
};
