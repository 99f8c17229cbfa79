// Runs a line that names no testcase of ours, as LTP would run it.
import { EMULATION_SLOWDOWN } from '../base/patience.ts';
import { Watch } from '../catalogue/watch.ts';
import type { Machine } from '../machine/machine.ts';
import { endingOf, succeeded } from '../machine/process.ts';
import { makeDir, uniqueName } from '../machine/resources.ts';
import { text } from '../protocol/arguments.ts';
import type { Target } from '../targets/target.ts';
import { LtpOutput } from './ltp-output.ts';
import type { Tally } from './tally.ts';

/** LTP's tests have limits of their own, so this is only the last resort. */
export const OUTSIDE_TIMEOUT_SECONDS = 3600;

const PASSED_ON = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => /^(LTP_|TST_|KCONFIG_)/.test(name)),
);

function environment(machine: Machine, tmpDir: string): Record<string, string> {
  const { ltpRoot, emulated } = machine.session.target;
  return {
    ...(emulated && { LTP_TIMEOUT_MUL: `${EMULATION_SLOWDOWN}` }),
    ...PASSED_ON,
    ...(ltpRoot && { LTPROOT: ltpRoot, PATH: `${machine.identity.path}:${ltpRoot}/testcases/bin` }),
    TMPDIR: tmpDir,
  };
}

function workingFolder({ ltpRoot, kind }: Target): string | undefined {
  if (ltpRoot) return `${ltpRoot}/testcases/bin`;
  return kind === 'local' ? process.cwd() : undefined;
}

export async function runOutside(command: string, machine: Machine, tally: Tally): Promise<void> {
  const { session, identity, signal } = machine;
  if (identity.isRoot && !identity.recordError) session.watch ??= await Watch.start(session.helper);

  const name = uniqueName();
  const tmpDir = `${identity.tmpDir}/${name}`;
  const mark = `TUNECHECK_COMMAND=${name}`;
  const variables = Object.entries(environment(machine, tmpDir)).map(([key, value]) => `${key}=${value}`);
  const folder = workingFolder(session.target) ?? tmpDir;
  const output = new LtpOutput(tally);
  const onOutput = (bytes: Buffer): void => {
    tally.print(bytes);
    output.take(bytes);
  };

  const [, , ended] = await machine
    .batch([
      makeDir(machine, tmpDir, 0o1777), // LTP's tests change user, and still write there
      machine.defer('marked', mark),
      machine.op(['run', ...[folder, command, mark, ...variables].map(text)]),
    ])
    .through((lines) => session.request(lines, { signal, onOutput }));
  output.finish(endingOf(succeeded(ended, 'start the command').value));
}
