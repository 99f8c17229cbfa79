#!/usr/bin/env node
import { load } from './build.js';

const { main } = await load('cli').catch((error) => {
  const { message, cure = 'In a checkout, run `make build` first.' } = error;
  console.error(`tunecheck: cannot build itself: ${message}\n${cure}`);
  process.exit(3);
});
const exitCode = await main(process.argv.slice(2));
// A user's testcase may have left a timer behind.
process.stdout.write('', () => process.stderr.write('', () => process.exit(exitCode)));
