#!/usr/bin/env node
// This file keeps to old syntax, so that an old Node gets as far as saying what is wrong.
import('../dist/base/node-version.js')
  .catch((error) => {
    process.stderr.write(`${error.message}\n`);
    process.exit(1);
  })
  .then(() =>
    process.argv[2] === 'agent'
      ? import('../dist/cli/main-agent.js')
      : import('../dist/cli/main.js'),
  )
  .then(({ main }) => {
    // A command always exits by itself, so running out of work is a failure, as Node's 13 says.
    process.once('beforeExit', () => process.exit(13));
    return main(process.argv.slice(2));
  });
