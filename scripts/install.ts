// `make install PREFIX=DIR`
import { EXIT, messageOf } from '../lib/base/errors.ts';
import { layOut } from './layout.ts';

const prefix = process.argv[2];
try {
  if (!prefix) throw new Error('name the folder, as in `make install PREFIX=/opt/tunecheck`');
  await layOut(prefix);
  console.log(`Installed runtest/, testcases/bin/ and bin/tunecheck in ${prefix}. Use it as LTPROOT.`);
} catch (error) {
  console.error(`make install: ${messageOf(error)}`);
  process.exitCode = EXIT.usage;
}
