import { MAX_DECLARED_TIME } from '../../dialer/declared-time.js';
import { followMany } from '../operator/call-follow.js';
import { showMany } from '../operator/call-many.js';
import { type Call, callOne } from '../operator/call-one.js';
import { callWaiting } from '../operator/call-waiting.js';
import { readInput } from '../operator/command-input.js';
import { showFailedOutput } from '../operator/failed-output.js';
import { type FanOut, fanOutOverHttp, fanOutWaiting } from '../operator/fan-out.js';
import { createJob, followJob, showJob } from '../operator/jobs.js';
import { withLink } from '../operator/link.js';
import { MANY, WAIT, noDeviceMatches, selectDevices } from '../operator/many-devices.js';
import { defineOperatorCommand } from '../operator/operator-command.js';
import { MAY_HAVE_RUN } from '../operator/outcome.js';
import { RetryWindow } from '../operator/retry-window.js';
import { toggle } from '../options/kinds.js';
import { count, lifetime, zeroOrMore } from '../options/quantities.js';
import { print, toJson } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

/**
 * Milliseconds added to the timeout. The server enforces the timeout and can say what timed out, so
 * our own timer should fire only if the server does not answer.
 */
const GRACE = 5000;
/**
 * The slowest upload that we allow for, in bytes per millisecond. The server's timeout starts only
 * when it has the whole input.
 */
const SLOWEST_UPLOAD = 8;

/** Replaces Infinity with a large number, because a query string cannot carry it. */
function finite(milliseconds: number | undefined): number | undefined {
  return milliseconds && Math.min(milliseconds, Number.MAX_SAFE_INTEGER);
}

export const subcommand = defineOperatorCommand({
  arguments: {
    '[agent]': "the agent's id; leave it out with --tag or --all",
    '[command]': 'a command that it offers',
    '[input]': 'JSON, or - to read it from standard input',
  },
  options: {
    ...MANY,
    concurrency: { takes: 'N', kind: count, help: 'how many to call at once (default: 1000)' },
    wait: WAIT,
    follow: {
      kind: toggle,
      help: 'print each line as it comes, with its device; with --queue, wait for the job',
    },
    queue: {
      takes: 'TIME',
      kind: lifetime,
      help: 'store it as a job, which devices that are away run if they return within this time',
    },
    maxFailures: { takes: 'N', kind: zeroOrMore, help: 'stop a job once this many have failed' },
    bytes: { kind: toggle, help: 'send the input as bytes, and not as JSON' },
    json: { kind: toggle, help: 'print every result as JSON, text and bytes too' },
  },
  examples: [
    'backdial call kiosk-1 uptime',
    `backdial call kiosk-1 setPage '{"url":"https://example.com"}'`,
    'backdial call kiosk-1 screenshot > screen.png',
    'backdial call kiosk-1 install --bytes - < update.tar',
    'backdial call --tag lobby reload --timeout 5s',
    'backdial call --tag lobby logs --follow',
    'backdial call --all upgrade --queue 1d --concurrency 10 --max-failures 3',
  ],
  async run(context) {
    const { args, values, signal, api, target } = context;
    const { tag, all, concurrency, timeout, wait, bytes, json = false } = values;
    const [id, name, input, extra] = tag || all ? [undefined, ...args] : args;
    if (name === undefined || extra !== undefined) {
      throw usageError('write "call AGENT COMMAND [INPUT]", or "call --tag TAG COMMAND [INPUT]"');
    }
    if (id !== undefined && concurrency) throw usageError('--concurrency goes with --tag or --all');
    const body = await readInput(input, bytes, signal).catch((error: unknown) => {
      // In `call --all kiosk-1 reload`, the command lands in the place of the input. So a bare word
      // here probably means that the user also named an agent.
      if (id !== undefined || !/^[a-z][\w.:-]*$/i.test(input ?? '')) throw error;
      throw usageError(
        `name an agent, or give --${all ? 'all' : 'tag'}, but not both; an input must be JSON`,
        error,
      );
    });
    const retries = new RetryWindow(wait ?? 0, signal);
    const { queue, maxFailures } = values;
    if (queue !== undefined) {
      if (queue === Infinity) throw usageError('a job must expire; give --queue a time such as 7d');
      const devices = id === undefined ? { tags: tag } : { agents: [id] };
      const request = {
        command: name,
        ...devices,
        expiresIn: queue,
        timeout: finite(timeout),
        concurrency,
        maxFailures,
      };
      const job = await createJob(api, request, body, retries);
      if (!values.follow) {
        print(json ? toJson(job) : job.id);
        return;
      }
      if (!json) print(job.id);
      const last = await followJob(api, job, signal);
      return showJob(api(), last, json);
    }
    if (maxFailures !== undefined) throw usageError('--max-failures goes with --queue');
    if (values.follow) {
      if (concurrency)
        throw usageError('--follow runs on all the devices at once; leave out --concurrency');
      return withLink(context, async (client) => {
        const ids = id === undefined ? await selectDevices(client, context) : [id];
        await followMany(client, ids, { name, body, json, wait, timeout, signal });
      });
    }
    const inputBytes = body?.bytes.length ?? 0;
    const slack = Math.ceil(inputBytes / SLOWEST_UPLOAD) + GRACE;
    const allowance = (timeout ?? MAX_DECLARED_TIME) + slack;
    const waiting = { target, retries, name, body, timeout, signal };
    // Without --wait, a call goes over HTTP, as it did in 0.1.0. HTTP works behind a proxy that
    // does not support WebSockets. It also survives a suspended terminal, in which a link would
    // stop answering pings. With --wait the call needs an operator link, because only there can it
    // be retried safely.
    const overHttp = async (): Promise<Call> => {
      const server = await retries.persist(api);
      const post: Call['post'] = (path, onSent) =>
        retries.persist(() =>
          server.send('POST', path, {
            body,
            onSent,
            headers: { 'Backdial-Timeout': 'declared' },
            query: { tag, concurrency, timeout: finite(timeout), wait: finite(retries.left) },
            timeout: retries.left + allowance,
            lossWarning: MAY_HAVE_RUN,
          }),
        );
      return { api: server, name, inputBytes, post, json, signal };
    };
    if (id !== undefined) {
      const calling = wait ? callWaiting(id, { ...waiting, json }) : callOne(id, await overHttp());
      return calling.catch(async (error: unknown) => {
        await showFailedOutput(error, { json, signal });
        throw error;
      });
    }
    const byServer = (): Promise<FanOut> => overHttp().then(fanOutOverHttp);
    const fanOut = wait
      ? await fanOutWaiting({ ...waiting, tags: tag, concurrency }, byServer)
      : await byServer();
    await showMany(fanOut, { json, signal });
    if (fanOut.total === 0) throw await noDeviceMatches(api(), tag);
  },
});
