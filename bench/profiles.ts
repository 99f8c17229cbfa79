// `make profiles SYSTEMD_SYSCTL=FILE ARGS='--trees 300 --seed 1'`: does a profile leave the values that systemd-sysctl does?
// Both run in one guest, each from the same values and in a new network namespace.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { readFiles } from '../lib/catalogue/access.ts';
import { SYSCTL } from '../lib/catalogue/names.ts';
import { loadGuestModule } from '../lib/machine/modules.ts';
import { Session } from '../lib/machine/session.ts';
import { readProfile } from '../lib/profiles/read/index.ts';
import { effectiveSettings } from '../lib/profiles/setting.ts';
import { tryProfile } from '../lib/profiles/try/trial.ts';
import { text } from '../lib/protocol/arguments.ts';
import { createTarget } from '../lib/targets/index.ts';
import { FOLDERS, INTERFACE, tree, VALUES, writeTree } from './profiles/trees.ts';

const { values: flags } = parseArgs({
  options: {
    'systemd-sysctl': { type: 'string' },
    kernel: { type: 'string', default: 'debian:6.1' },
    trees: { type: 'string', default: '300' },
    seed: { type: 'string', default: '1' },
  },
});
const program = flags['systemd-sysctl'];
if (!program) throw new Error('name the program, as in SYSTEMD_SYSCTL=/lib/systemd/systemd-sysctl');

// Laid out like an LTP install, which a guest gets on a disk, with the libraries of its programs.
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'tunecheck-profiles-'));
fs.cpSync(program, `${scratch}/testcases/bin/systemd-sysctl`, { dereference: true });
const trees = fc.sample(fc.noBias(tree), { seed: Number(flags.seed), numRuns: Number(flags.trees) });
trees.forEach((files, at) => writeTree(`${scratch}/${at}`, files));

const voice = { notify: console.error, console: (): void => {} };
const target = await createTarget({ kernel: flags.kernel }, { needsShell: true, ltpRoot: scratch }, voice);
const session = new Session(target, console.error);
const { signal } = new AbortController();
await session.open(signal);
const guest = session.helper;
await loadGuestModule(guest, 'tun');

async function shell(command: string): Promise<void> {
  const libraries = text(`LD_LIBRARY_PATH=${process.env.LD_LIBRARY_PATH ?? ''}`);
  const { value, error } = await guest.op(['run', text('/'), text(command), libraries]);
  if (error ?? value !== 0n) throw new Error(`${command} failed in the guest: ${error ?? value}`);
}

const paths = Object.keys(VALUES).map((key) => SYSCTL + key);
const atBoot = [...(await readFiles(guest, paths))].filter(([file, value]) => !file.includes('/net/') && value !== '0');

async function valuesAfter(action: () => Promise<unknown>): Promise<Map<string, string | null>> {
  await guest.batch([
    guest.must('unshare', 'CLONE_NEWNET'),
    ...atBoot.map(([file, value]) => guest.write(file, `${value}\n`)),
  ]);
  await shell(`tunctl -t ${INTERFACE}`);
  await action();
  return readFiles(guest, paths);
}

const counts = { trees: trees.length, settings: 0, 'values compared': 0, 'values moved': 0, 'verdicts compared': 0 };
const untouched = await valuesAfter(() => Promise.resolve());
const differences: string[] = [];
await shell(`${target.ltpRoot}/testcases/bin/systemd-sysctl --version`);

for (const at of trees.keys()) {
  const root = `${scratch}/${at}`;
  // It exits 1 after a refused value.
  const real = await valuesAfter(() =>
    shell(
      `rm -rf srv ${FOLDERS.join(' ')} && cp -a ${target.ltpRoot}/${at}/* / && ` +
        `{ ${target.ltpRoot}/testcases/bin/systemd-sysctl; [ $? -le 1 ]; }`,
    ),
  );
  const profile = readProfile([root]);
  const plain = effectiveSettings(profile.settings).filter(
    ({ path, value }) => real.has(path) && /^(0|[1-9]\d*)$/.test(value),
  );
  const ours = await valuesAfter(async () => {
    const { verdicts } = await tryProfile(session, profile, signal);
    await session.undo(guest);
    // Apart from one rounding, a plain number passes exactly if systemd-sysctl leaves it.
    for (const { path, value } of plain.filter(({ path }) => !path.endsWith('pipe-max-size'))) {
      const passes = verdicts.get(path)!.checks.some(({ verdict }) => verdict === 'pass');
      counts['verdicts compared']++;
      if (passes !== (real.get(path)!.split('\t')[0] === value))
        differences.push(
          `${root}: ${path} = ${value} ${passes ? 'passes' : 'does not pass'}, and is ${real.get(path)}`,
        );
    }
  });
  counts.settings += profile.settings.length;
  for (const [file, value] of real) {
    counts['values compared']++;
    counts['values moved'] += Number(value !== untouched.get(file));
    if (ours.get(file) !== value)
      differences.push(`${root}: ${file} is ${ours.get(file)}, and after systemd-sysctl ${value}`);
  }
}

await session.close();
console.table({ ...counts, differences: differences.length });
for (const difference of differences) console.log(difference);
if (differences.length === 0) fs.rmSync(scratch, { recursive: true });
process.exitCode = differences.length === 0 ? 0 : 1;
