// Builds the bundle, and puts into prebuilt/ a helper for this machine and for each other that has a compiler here.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import { packageRoot } from '../lib/base/paths.ts';
import { ARCHES } from '../lib/kernels/arch.ts';
import { helperBinary } from '../lib/targets/helper-binary.ts';
import { toolchain } from '../lib/targets/toolchain.ts';
import { findProgram } from '../lib/targets/vm/qemu.ts';

const prebuilt = path.join(packageRoot, 'prebuilt');
const others = Object.values(ARCHES)
  .map(({ machine }) => machine)
  .filter((machine) => findProgram(toolchain(machine).compiler));

fs.mkdirSync(prebuilt, { recursive: true });
const stale = new Set(fs.readdirSync(prebuilt));
for (const machine of new Set([os.machine(), ...others])) {
  const helper = await helperBinary(machine, console.error);
  if (!stale.delete(path.basename(helper))) fs.copyFileSync(helper, path.join(prebuilt, path.basename(helper)));
}
for (const name of stale) fs.rmSync(path.join(prebuilt, name));

await execa(process.execPath, [path.join(packageRoot, 'bin/tunecheck.js'), '--version'], { stderr: 'inherit' });
