// The workloads of test/interop/go-peer, with the same names and the same figures.

const megabytesPerSecond = (bytes, start) => bytes / 1e3 / (performance.now() - start);

async function transfer(move, size) {
  const start = performance.now();
  await move(size);
  return { MBps: megabytesPerSecond(size, start) };
}

/** Keeps `parallel` round trips in flight. As in Go, the first worker's are the ones timed. */
async function repeat(roundTrip, { parallel, seconds }) {
  const start = performance.now();
  const times = [];
  let done = 0;
  const work = async (_, worker) => {
    for (let began = start; began - start < seconds * 1000; done++) {
      await roundTrip();
      const now = performance.now();
      if (worker === 0) times.push((now - began) * 1000);
      began = now;
    }
  };
  await Promise.all(Array.from({ length: parallel }, work));
  const perSecond = (done * 1000) / (performance.now() - start);
  times.sort((a, b) => a - b);
  const at = (share) => times[Math.floor(times.length * share)];
  return { perSecond, p50us: at(0.5), p99us: at(0.99) };
}

const workloads = {
  down: (link, { size }) => transfer(link.download, size),
  up: (link, { size }) => transfer(link.upload, size),
  calls: (link, job) => repeat(link.echo, job),
  /** What `calls` is to a stream, for a stack that has commands or speaks HTTP. */
  requests: (link, job) => repeat(link.request, job),
};

/** Warms up and runs a job's work, beside a download if the job asks for one. */
export async function measure(link, job) {
  const { work, size = 0, seconds, parallel = 1, warmup = 0, beside } = job;
  const run = (share) =>
    workloads[work](link, { size: Math.floor(size * share), seconds: seconds * share, parallel });
  let downloaded = 0;
  if (beside) void link.download(2 ** 30, (bytes) => (downloaded += bytes));
  if (warmup > 0) await run(warmup);
  // The harness reads the CPU time of the processes at these two lines.
  console.log('measuring');
  const [start, before] = [performance.now(), downloaded];
  const figures = await run(1);
  console.log('measured');
  return beside ? { ...figures, MBps: megabytesPerSecond(downloaded - before, start) } : figures;
}

/** Runs named jobs one after another, and gives their figures under the same names. */
export async function measureEach(link, jobs) {
  const figures = {};
  for (const [name, job] of Object.entries(jobs)) figures[name] = await measure(link, job);
  return figures;
}
