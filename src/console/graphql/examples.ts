/** Example operations. Each one works unchanged, on any fleet and with any token. */
export const EXAMPLES = {
  Devices: `{
  agents(first: 5) {
    total
    nodes {
      id
      online
      tags
      roundTrip
    }
  }
}`,
  Commands: `{
  agents(first: 5, online: true) {
    nodes {
      id
      commands {
        name
        description
      }
    }
  }
}`,
  Events: `subscription {
  agentEvents {
    type
    agent {
      id
    }
  }
}`,
};
