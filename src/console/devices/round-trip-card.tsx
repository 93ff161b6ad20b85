import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { devicePath } from '../api/api.js';
import type { Device } from '../api/types.js';
import { pause } from '../state/pause.js';
import { useFleet, useSession } from '../state/session.js';
import { duration, number } from '../text/format.js';
import { Empty } from '../ui/notices.js';

const INTERVAL = 1000;
/** How much time the plot spans. */
const SPAN = 60_000;
/** Samples further apart than this are not joined. */
const MAX_GAP = 10_000;

interface Sample {
  at: number;
  /** Absent if the ping failed. */
  roundTrip?: number;
}

type Point = [x: number, y: number];

function useSamples({ id, online }: Device): Sample[] {
  const { api } = useSession();
  const [samples, setSamples] = useState<Sample[]>([]);
  useEffect(() => {
    const cancel = new AbortController();
    const { signal } = cancel;
    const ping = (): Promise<Partial<Sample>> =>
      api.json<Partial<Sample>>('POST', `${devicePath(id)}/ping`, { signal }).catch(() => ({}));
    const measure = async (): Promise<void> => {
      do {
        if (document.hidden) continue;
        const { roundTrip } = online ? await ping() : {};
        const at = performance.now();
        if (signal.aborted) return;
        setSamples((old) => [...old.filter((sample) => sample.at > at - SPAN), { at, roundTrip }]);
      } while (await pause(INTERVAL, signal));
    };
    void measure();
    return () => cancel.abort();
  }, [api, id, online]);
  return samples;
}

/** The top of the plot's scale: a round number at or above `value`, whose half is also round. */
function ceilingOf(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/**
 * Splits the samples into lines without gaps. Points are in percent of the plot's width and height.
 */
function runsOf(samples: Sample[], ceiling: number): Point[][] {
  const now = samples.at(-1)?.at ?? 0;
  const runs: Point[][] = [];
  let joinUntil = -Infinity;
  for (const { at, roundTrip } of samples) {
    if (roundTrip !== undefined) {
      if (at > joinUntil) runs.push([]);
      runs.at(-1)?.push([100 - ((now - at) / SPAN) * 100, 100 - (roundTrip / ceiling) * 100]);
    }
    joinUntil = roundTrip === undefined ? -Infinity : at + MAX_GAP;
  }
  return runs;
}

function Trace({ points }: { points: Point[] }): VNode {
  const line = `M${points.join(' ')}h0`;
  return (
    <>
      <path class="area" d={`${line}V100H${points[0]?.[0] ?? 0}z`} />
      <path class="line" d={line} />
      <path class="tip" d={`M${String(points.at(-1))}h0`} />
    </>
  );
}

export function RoundTripCard({ device }: { device: Device }): VNode {
  const samples = useSamples(device);
  const silence = useFleet().lost ? 'Unknown' : device.online ? 'No answer' : 'Offline';
  const sorted = samples.flatMap(({ roundTrip }) => roundTrip ?? []).sort((a, b) => a - b);
  const [median, highest] = [sorted[sorted.length >> 1], sorted.at(-1)];
  const latest = samples.at(-1)?.roundTrip;
  if (median === undefined || highest === undefined) {
    const title = device.online && samples.length === 0 ? 'Measuring…' : silence;
    return (
      <section class="card round-trip" aria-label="Round trip">
        <h2>Round trip</h2>
        <Empty title={title}>It is measured every second while the device is connected.</Empty>
      </section>
    );
  }
  const ceiling = ceilingOf(highest);
  const summary = `median ${duration(median)}, highest ${duration(highest)}`;
  return (
    <section class="card round-trip" aria-label="Round trip">
      <h2>Round trip</h2>
      <p class="reading">
        <strong>{latest === undefined ? silence : duration(latest)}</strong>
        <span class="muted">{summary}</span>
      </p>
      <div class="plot" role="img" aria-label={`The last minute: ${summary}`}>
        <div class="scale">
          <span>{number(ceiling)} ms</span>
          <span>{number(ceiling / 2)}</span>
          <span>0</span>
        </div>
        <svg viewBox="0 0 100 100" preserveAspectRatio="none">
          <path class="grid" d="M0 0h100M0 50h100M0 100h100" />
          {runsOf(samples, ceiling).map((points, at) => (
            <Trace key={at} points={points} />
          ))}
        </svg>
        <div class="span">
          <span>1 min ago</span>
          <span>now</span>
        </div>
      </div>
    </section>
  );
}
