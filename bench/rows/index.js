// A row has `contenders`, and a `measure(scope, contender, scale, round)` that gives some of its
// `figures`. Its `targets` are judged on the medians over its `rounds`. The contenders in `once`, on
// which no target rests, run in the first round only.
import { redisLoad, relay } from './cluster.js';
import { files } from './files.js';
import { growth } from './growth.js';
import { jobs } from './jobs.js';
import { bulk, latency, longLink, rate, slowLink } from './link.js';
import { bundle, publish } from './publish.js';
import { resume } from './resume.js';
import { fanOut, idleLinks, storm } from './scale.js';
import { idleAgent, tokens } from './start-up.js';
import { web } from './web.js';

export const ROWS = [
  bulk,
  rate,
  latency,
  longLink,
  slowLink,
  resume,
  idleLinks,
  storm,
  idleAgent,
  publish,
  bundle,
  web,
  files,
  fanOut,
  jobs,
  tokens,
  relay,
  redisLoad,
  growth,
];
