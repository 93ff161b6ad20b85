// Unless NODE_ENV says production, graphql looks for a second copy of itself whenever a check of
// a type fails, which is several times a field. It decides once, as one of its modules loads, so
// this file must be imported before graphql is. Node gives `import` the same CommonJS copy as
// `require`, provided that nobody names one of graphql's .mjs files.
import { createRequire } from 'node:module';

const { NODE_ENV } = process.env;
process.env.NODE_ENV = 'production';
try {
  createRequire(import.meta.url)('graphql/jsutils/instanceOf.js');
} finally {
  if (NODE_ENV === undefined) delete process.env.NODE_ENV;
  else process.env.NODE_ENV = NODE_ENV;
}
