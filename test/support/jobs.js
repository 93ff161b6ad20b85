// The routes of jobs, on a server from `startFleet`, `startFullNode` or `operate`.

export function withJobs(fleet) {
  const { api } = fleet;
  const create = (json, options) => api('POST', '/v1/jobs', { json, ...options });
  const outcomes = async (id, options) =>
    (await api('GET', `/v1/jobs/${id}/outcomes`, options)).body.outcomes;
  return {
    ...fleet,
    create,
    outcomes,
    /** Resolves with the id of a new job. */
    async queue(json, options) {
      const { status, body } = await create(json, options);
      if (status !== 201) throw new Error(JSON.stringify(body));
      return body.id;
    },
    job: async (id) => (await api('GET', `/v1/jobs/${id}`)).body,
    finished: async (id) => (await api('GET', `/v1/jobs/${id}?wait=50000`)).body,
    /** Each device's state, by its id. */
    states: async (id) => Object.fromEntries((await outcomes(id)).map((o) => [o.id, o.state])),
    /** Makes a device known, and resolves with its token. */
    register: async (agent, tags) =>
      (await fleet.createToken({ kind: 'agent', agent, tags })).token,
  };
}

/** A command that runs until `release` or its cancellation. `started` has each run's input. */
export function gatedCommand() {
  const waiting = [];
  const gate = {
    started: [],
    cancelled: 0,
    release: () => waiting.splice(0).forEach((finish) => finish('done')),
    run: (input, { signal }) =>
      new Promise((finish) => {
        gate.started.push(input);
        waiting.push(finish);
        signal.addEventListener('abort', () => finish(gate.cancelled++));
      }),
  };
  return gate;
}
