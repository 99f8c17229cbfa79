// `make peers LTP=INSTALL KIRK=EXECUTABLE`: do we agree with LTP and kirk? Both run only inside guests.
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import tmp from 'tmp';
import { exitMask } from '../lib/base/ltp.ts';
import { readRuntest } from '../lib/inputs/runtest.ts';
import { resolveKernel } from '../lib/kernels/index.ts';
import { DEFAULT_SWAP_BYTES } from '../lib/targets/vm/index.ts';
import { KIRK, kirkLab } from './kirk-lab.ts';
import { NUMA_FLAGS, NUMA_KERNEL, NUMA_LINES, NUMA_SHAPE } from './ported.ts';
import { runOnce } from './runs.ts';
import { ltpGuest, statusesIn } from './speed/bare-guest.ts';

const KERNEL = 'debian:6.1';
/** The lines of LTP's mm suite that end within seconds, and the tunable tests. */
const QUICK =
  /^(overcommit_memory|max_map_count|min_free_kbytes|oom01|shmt|vma0[1-4]|thp0[1-3]|page0|mem02|mmap21|mmapstress0[2-68]|data_space|stack_space|kallsyms)/;

const { values } = parseArgs({
  options: { ltp: { type: 'string' }, kirk: { type: 'string' }, only: { type: 'string', multiple: true } },
});
let disagreements = 0;

function report(name: string, ours: unknown, theirs: unknown): void {
  const [one, other] = [JSON.stringify(ours), JSON.stringify(theirs)];
  disagreements += Number(one !== other);
  console.log(
    `${one === other ? 'same     ' : 'DIFFERENT'}  ${name.padEnd(22)} ${one}${one === other ? '' : ` against ${other}`}`,
  );
}

async function compareWithLtp(root: string): Promise<void> {
  console.log("LTP's programs: the exit mask that our checks amount to, against that of a direct run");
  const wanted = readRuntest(path.join(root, 'runtest/mm')).lines.filter(({ tag, words }) => QUICK.test(tag) && words);
  const lines = wanted.filter(({ program }) => fs.existsSync(path.join(root, 'testcases/bin', program)));
  if (lines.length === 0) throw new Error(`${root}/testcases/bin has none of the programs of LTP's mm suite`);
  for (const { tag, program } of wanted.filter((line) => !lines.includes(line))) {
    console.log(`left out   ${tag.padEnd(22)} the install has no ${program}`);
  }
  const boot = await ltpGuest(
    await resolveKernel(KERNEL, 'x86_64', console.error),
    root,
    lines.map(({ command }) => command),
    DEFAULT_SWAP_BYTES,
  );
  const direct = statusesIn(await boot());
  // `./` asks for LTP's program where we have a testcase of the same name.
  const file = tmp.fileSync({ discardDescriptor: true });
  fs.writeFileSync(file.name, lines.map(({ tag, command }) => `${tag} ./${command}`).join('\n'));
  const { results } = await runOnce([file.name, '--ltp-root', root, '--kernel', KERNEL]);
  file.removeCallback();
  lines.forEach(({ tag }, at) => report(tag, results[at] && exitMask(results[at].counts), direct[at]));
}

async function compareVerdicts(root: string): Promise<void> {
  console.log(
    `Our testcases' verdicts, against those of LTP's programs of the same name, with ${NUMA_FLAGS.join(' ')}`,
  );
  const kernel = await resolveKernel(NUMA_KERNEL, 'x86_64', console.error);
  const { results } = await runOnce(['mm', ...NUMA_FLAGS]);
  const VERDICTS: Record<number, string> = { 0: 'pass', 1: 'fail', 2: 'broken', 4: 'warn', 32: 'skip' };
  // LTP's swapping01 skips with less swap than RAM, and that much would slow its OOM tests down.
  for (const swaps of [true, false]) {
    const lines = NUMA_LINES.filter(({ tag }) => (tag === 'swapping01') === swaps);
    const swapBytes = swaps ? 2 * NUMA_SHAPE.memoryBytes : DEFAULT_SWAP_BYTES;
    const boot = await ltpGuest(
      kernel,
      root,
      lines.map(({ command }) => command),
      swapBytes,
      NUMA_SHAPE,
    );
    const direct = statusesIn(await boot());
    lines.forEach(({ tag }, at) =>
      report(tag, results.find(({ test }) => test === tag)?.status, VERDICTS[direct[at]!] ?? direct[at]),
    );
  }
}

interface KirkReport {
  results: { test_fqn: string; status: string; test: Record<string, unknown> }[];
}

async function compareWithKirk(kirk: string): Promise<void> {
  console.log("Our installed mm suite: status and counts of checks in our results.json, against kirk's");
  const lab = await kirkLab(kirk);
  try {
    await lab.sh('tunecheck run mm --target local --out /ours');
    await lab.sh(`LTPROOT=/opt/tunecheck ${KIRK} --run-suite mm --json-report /theirs.json`);
    const [ours, theirs] = await Promise.all(
      ['/ours/results.json', '/theirs.json'].map(
        async (file) => JSON.parse((await lab.sh(`cat ${file}`)).stdout) as KirkReport,
      ),
    );
    const gist = (result?: KirkReport['results'][number]): unknown[] => [
      result?.status,
      ...['passed', 'failed', 'broken', 'skipped', 'warnings'].map((count) => result?.test[count]),
    ];
    ours!.results.forEach((result, at) => report(result.test_fqn, gist(result), gist(theirs!.results[at])));
  } finally {
    lab.close();
  }
}

const isWanted = (part: string): boolean => values.only?.includes(part) ?? true;
if (values.ltp && isWanted('programs')) await compareWithLtp(values.ltp);
if (values.ltp && isWanted('verdicts')) await compareVerdicts(values.ltp);
if (values.kirk && isWanted('kirk')) await compareWithKirk(values.kirk);
if (!values.ltp && !values.kirk) console.error('make peers: name an existing install in LTP= or KIRK=');
process.exitCode = !values.ltp && !values.kirk ? 2 : Number(disagreements > 0);
