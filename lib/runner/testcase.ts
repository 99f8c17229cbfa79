// Runs a line that names one of our testcases.
import { Checks } from '../api/checks.ts';
import type { OptionValues, Options } from '../api/define.ts';
import { denialBehind, requireNeeds } from '../api/needs.ts';
import type { Invocation } from '../api/options.ts';
import { DeniedError, SkipError } from '../base/errors.ts';
import { rereadCpus } from '../machine/identity.ts';
import type { Machine } from '../machine/machine.ts';
import { Mem } from '../mem.ts';
import type { Tally } from './tally.ts';

const DEFAULT_TIMEOUT_SECONDS = 60;

export interface TestcaseRun {
  machine: Machine;
  tally: Tally;
  allowDisruptive: boolean;
  /** Starts the clock for one iteration, given the testcase's own limit. */
  allow: (seconds: number) => void;
  /** Puts the run's profile in force. */
  enter?: (machine: Machine) => Promise<void>;
}

export async function runTestcase(invocation: Invocation, run: TestcaseRun): Promise<void> {
  const { testcase, iterations, seconds } = invocation;
  const { machine, tally } = run;
  const repeats = testcase.sharesSetup ? Number(iterations) : 1;
  const context = {
    repeats,
    machine,
    mem: new Mem(machine),
    // A test that has timed out may still be running, but it no longer has a say.
    check: new Checks((check) => machine.signal.aborted || tally.add(check)),
    options: invocation.options as OptionValues<Options>,
    allowDisruptive: run.allowDisruptive || machine.disposable,
    log: (text: string) => machine.log(text),
  };
  const until = performance.now() + seconds * 1000;
  try {
    for (let done = 0; done < iterations || performance.now() < until; done += repeats) {
      run.allow(repeats * (testcase.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS));
      // In a VM, only an outside command takes CPUs offline.
      if (machine.kind !== 'vm' || machine.session.watch) await rereadCpus(machine, machine.identity);
      // Each iteration, like each test, starts from the machine as it was found.
      if (done > 0 || machine.session.watch) await machine.session.undo(machine);
      await run.enter?.(machine);
      if (done === 0) await requireNeeds(testcase.needs ?? {}, machine, run.allowDisruptive);
      await testcase.run(context);
    }
  } catch (error) {
    if (!(error instanceof SkipError)) throw error;
    if (error instanceof DeniedError) tally.denied = error.denied;
    context.check.skip(tally.isEmpty ? 'the test' : 'the rest of the test', error.message);
  }
  // A testcase that finds its tunables as it goes declares none of them.
  if (tally.status === 'skip') {
    const reasons = tally.checks.map(({ reason = '' }) => reason);
    tally.denied ??= await denialBehind(reasons, machine);
  }
}
