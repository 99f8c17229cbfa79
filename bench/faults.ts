// The fault campaign: `make faults ARGS='--faults 200 --spread 20 --seed 1 --starving-runs 100'`. docs/benchmarks.md has the method.
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { differences, FAULTS, measureRun, runTrial, type Trial } from '../test/support/faults.ts';
import { Lab } from '../test/support/lab.ts';
import { runSpreadTrial, SPREAD_FAULTS } from '../test/support/spread-faults.ts';

const number = (fallback: number): { type: 'string'; default: string } => ({ type: 'string', default: `${fallback}` });
const { values } = parseArgs({
  options: { faults: number(200), spread: number(20), seed: number(1), 'starving-runs': number(100) },
});

/** Node starts slowly in an emulated guest, so ssh gets two turns for each of local's. */
const KINDS = (['ssh', 'local', 'ssh'] as const).flatMap((target) =>
  FAULTS[target].map((fault) => ({ target, fault })),
);

async function campaign(lab: Lab, clean: string, wanted: number): Promise<number> {
  for (const target of ['ssh', 'local'] as const) await measureRun(lab, target); // warms the emulator up
  const lineMs = { ssh: await measureRun(lab, 'ssh'), local: await measureRun(lab, 'local') };
  const moments = fc.sample(fc.noBias(fc.nat(999)), { seed: Number(values.seed), numRuns: 3 * wanted });
  const rows: Record<string, { faults: number; missed: number; resumed: number; problems: number }> = {};
  let [hits, failures] = [0, 0];
  for (let at = 0; hits < wanted && at < moments.length; at++) {
    const trial: Trial = { ...KINDS[at % KINDS.length]!, moment: moments[at]! / 1000, resume: at % 4 === 0 };
    const { problems, hit } = await runTrial(lab, trial, lineMs[trial.target], clean);
    const row = (rows[`${trial.target}: ${trial.fault}`] ??= { faults: 0, missed: 0, resumed: 0, problems: 0 });
    row[hit ? 'faults' : 'missed']++;
    row.resumed += Number(trial.resume);
    row.problems += problems.length;
    hits += Number(hit);
    failures += problems.length;
    console.error(`${hits}/${wanted} ${JSON.stringify(trial)}${problems.map((problem) => `\n  ${problem}`).join('')}`);
  }
  console.table(rows);
  return failures + wanted - hits;
}

async function spread(dir: string, trials: number): Promise<number> {
  const moments = fc.sample(fc.noBias(fc.nat(999)), { seed: Number(values.seed), numRuns: trials });
  let [hits, failures] = [0, 0];
  for (const [at, moment] of moments.entries()) {
    const fault = SPREAD_FAULTS[at % SPREAD_FAULTS.length]!;
    const { problems, hit } = await runSpreadTrial(dir, fault, moment / 1000);
    hits += Number(hit);
    failures += problems.length;
    console.error([`two guests: ${fault} at ${moment / 1000}`, ...problems].join('\n  '));
  }
  console.log(`${trials} faults in a run of two guests: ${hits} disturbed it, ${failures} problems`);
  return failures;
}

/** `-R 0` without swap leaves nothing to commit, with Node on the same kernel. */
async function starve(lab: Lab, clean: string, runs: number): Promise<number> {
  let crashes = 0;
  for (let run = 0; run < runs; run++) {
    const { failed, all } = await lab.sh("tunecheck run --target local --allow-disruptive -c 'overcommit_memory -R 0'");
    if (failed) console.error(all);
    crashes += Number(failed);
  }
  const changes = differences(clean, await lab.snapshot());
  const login = await lab.sh('true', 'guest');
  console.log(`${runs} local runs of -R 0 without swap: ${crashes} failed, ${changes.length} changes left`);
  console.log(`a new login ${login.failed ? 'fails' : 'works'}`);
  return crashes + changes.length + Number(login.failed);
}

const lab = await Lab.start();
try {
  const clean = await lab.snapshot();
  const [faults, runs] = [Number(values.faults), Number(values['starving-runs'])];
  const problems = (faults ? await campaign(lab, clean, faults) : 0) + (runs ? await starve(lab, clean, runs) : 0);
  const inGuests = await spread(lab.dir, Number(values.spread));
  process.exitCode = problems + inGuests > 0 ? 1 : 0;
} finally {
  lab.close();
}
