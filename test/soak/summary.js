const mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(1);

function table(rows) {
  const widths = rows[0].map((_, at) => Math.max(...rows.map((row) => String(row[at]).length)));
  const cell = (value, at) => String(value)[at === 0 ? 'padEnd' : 'padStart'](widths[at]);
  return rows.map((row) => row.map(cell).join('  ')).join('\n');
}

export function summary({ tally, faults, resumptions, runs, resources }) {
  const work = Object.entries(tally).map(([name, { whole, failed, midway, bytes }]) => {
    return [name, whole, failed, midway, bytes ? mebibytes(bytes) : ''];
  });
  const sizes = ['heap', 'buffers'];
  const counts = ['descriptors', 'timers', 'links', 'streams', 'children'];
  const held = resources.map(({ name, before, after }) => [
    name,
    ...sizes.map((key) => `${mebibytes(before[key])} > ${mebibytes(after[key])}`),
    ...counts.map((key) => `${before[key]} > ${after[key]}`),
  ]);
  const struck = Object.entries(faults).map(([name, count]) => `${name} ${count}`);
  const resumed = Object.entries(resumptions).map(([name, count]) => `${name}: ${count}`);
  return [
    table([['work', 'as asked', 'failed', 'of them midway', 'MiB streamed'], ...work]),
    [`faults: ${struck.join(', ')}`, `commands that ran: ${runs}`, ...resumed].join('\n'),
    table([['before > after', ...sizes.map((key) => `${key} MiB`), ...counts], ...held]),
  ].join('\n\n');
}

/** The first few findings of each kind. */
export function listFindings(findings) {
  return [...new Set(findings.map(({ kind }) => kind))]
    .flatMap((kind) => {
      const all = findings.filter((finding) => finding.kind === kind);
      return [`${kind} (${all.length}):`, ...all.slice(0, 5).map(({ what }) => `  ${what}`)];
    })
    .join('\n');
}
