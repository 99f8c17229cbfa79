// `make bench LTP=INSTALL KIRK=EXECUTABLE RELEASE=CHECKOUT [ARGS='--pairs 3 --only boot']`. docs/benchmarks.md has the method.
import path from 'node:path';
import { parseArgs } from 'node:util';
import { execa } from 'execa';
import { connect } from '../lib/index.ts';
import { resolveKernel } from '../lib/kernels/index.ts';
import { DEFAULT_SWAP_BYTES, QUICK_BOOT } from '../lib/targets/vm/index.ts';
import { CLI } from '../test/support/cli.ts';
import { KIRK, kirkLab } from './kirk-lab.ts';
import { NUMA_FLAGS, NUMA_KERNEL, NUMA_LINES, NUMA_SHAPE, TUNABLE_LINES } from './ported.ts';
import { type Boot, emptyGuest, ltpGuest, statusesIn, swapGuest } from './speed/bare-guest.ts';
import { paired, type Row } from './speed/paired.ts';

const text = (fallback: string): { type: 'string'; default: string } => ({ type: 'string', default: fallback });
const { values } = parseArgs({
  options: {
    ltp: text(''),
    kirk: text(''),
    release: text(''),
    kernel: text('debian:6.1'),
    pairs: text('3'),
    only: { type: 'string', multiple: true },
  },
});
process.env.TUNECHECK_NO_KVM = '1'; // the targets are for emulation
delete process.env.NODE_EXTRA_CA_CERTS; // it would triple `node -e 0`
const pairs = Number(values.pairs);
const kernel = await resolveKernel(values.kernel, 'x86_64', console.error);

function cli(...args: string[]): () => Promise<unknown> {
  return () => execa(process.execPath, [CLI, ...args]);
}

function emptyNode(): Promise<unknown> {
  return execa(process.execPath, ['-e', '0']);
}

type Lines = typeof TUNABLE_LINES;

const commandsOf = (lines: Lines): string[] => lines.map(({ command }) => command);

function inOneGuest(lines: Lines, ...flags: string[]): () => Promise<unknown> {
  return cli('run', 'mm', ...lines.flatMap(({ tag }) => ['--only', tag]), '--jobs', '1', ...flags);
}

function passing(lines: Lines, boot: Boot): () => Promise<void> {
  return async () => {
    const output = await boot();
    const finished = statusesIn(output).filter((status) => status === 0 || status === 32);
    if (finished.length !== lines.length) throw new Error(`LTP's programs did not all pass:\n${output}`);
  };
}

/** A line whose duration is an option would measure that option. */
async function numa(): Promise<Row[]> {
  const lines = NUMA_LINES.filter(({ command }) => !/ -I /.test(command));
  const own = await resolveKernel(NUMA_KERNEL, 'x86_64', console.error);
  const theirs = passing(lines, await ltpGuest(own, values.ltp, commandsOf(lines), DEFAULT_SWAP_BYTES, NUMA_SHAPE));
  const work = `LTP's ${lines.length} lines on KSM, THP, NUMA and cgroups, against its bare programs`;
  return [await paired({ work, target: 0.33, pairs, ours: inOneGuest(lines, ...NUMA_FLAGS), theirs })];
}

async function ltpWith(swapBytes: number): Promise<Row> {
  const theirs = passing(TUNABLE_LINES, await ltpGuest(kernel, values.ltp, commandsOf(TUNABLE_LINES), swapBytes));
  const ours = inOneGuest(TUNABLE_LINES, '--kernel', values.kernel, '--swap', `${swapBytes / 2 ** 20}`);
  const work = `LTP's eight tunable lines ${swapBytes ? 'with' : 'without'} swap, against its bare programs`;
  return paired({ work, target: 0.25, pairs, ours, theirs });
}

async function ltp(): Promise<Row[]> {
  return [await ltpWith(DEFAULT_SWAP_BYTES), await ltpWith(0)];
}

/** Both sides must also give each line of the earlier release the same verdict. */
async function release(): Promise<Row[]> {
  const verdicts: Record<string, string[]> = {};
  const side = (name: string, program: string) => async (): Promise<void> => {
    const { stdout } = await execa(process.execPath, [program, 'run', 'all', '--kernel', values.kernel]);
    verdicts[name] = [...stdout.matchAll(/^((?:not )?ok) \d+ (\S+)( # SKIP)?/gm)].map((point) =>
      point.slice(1).join(' '),
    );
    const changed = verdicts.theirs?.filter((point) => verdicts.ours && !verdicts.ours.includes(point)) ?? [];
    if (changed.length > 0) throw new Error(`these verdicts have changed: ${changed.join(', ')}`);
  };
  const earlier = path.join(values.release, 'bin/tunecheck.js');
  await execa(process.execPath, [earlier, 'run', '-c', 'overcommit_memory', '--kernel', values.kernel]); // builds it
  const work = '`all`, against an earlier release';
  return [await paired({ work, target: 0.6, pairs, ours: side('ours', CLI), theirs: side('theirs', earlier) })];
}

async function boot(): Promise<Row[]> {
  const ours = cli('run', '-c', 'overcommit_memory', '--kernel', values.kernel);
  await ours();
  const withSwap = await swapGuest(kernel, QUICK_BOOT);
  return [
    await paired({
      work: 'One test, against a bare boot',
      target: 1.2,
      pairs: 3 * pairs,
      ours,
      theirs: await emptyGuest(kernel),
    }),
    await paired({
      work: `The same, with \`${QUICK_BOOT}\` on both sides`,
      target: 1.2,
      pairs: 3 * pairs,
      ours,
      theirs: await emptyGuest(kernel, QUICK_BOOT),
      floor: () => emptyNode().then(withSwap),
    }),
  ];
}

async function kirk(): Promise<Row[]> {
  const lab = await kirkLab(values.kirk);
  const must = (command: string) => async (): Promise<void> => {
    const { failed, all } = await lab.sh(command);
    if (failed) throw new Error(`${command}: ${all.slice(-2000)}`);
  };
  const ours = (lines: number): (() => Promise<void>) =>
    must(`tunecheck run /opt/true/runtest/${lines} --target local >/dev/null`);
  try {
    await must(
      "mkdir -p /opt/true/runtest /opt/true/testcases/bin; for n in 300 3000; do seq $n | sed 's/.*/t& true/' >/opt/true/runtest/$n; done",
    )();
    const theirs = must(`LTPROOT=/opt/true ${KIRK} --run-suite 300 >/dev/null`);
    const floor = must('node -e 0 && for _ in $(seq 300); do /bin/sh -c true; done');
    return [
      await paired({ work: '300 lines of `true`, against kirk', target: 0.1, pairs, ours: ours(300), theirs, floor }),
      await paired({
        work: '3,000 lines of `true`, against our 300',
        target: 10,
        pairs,
        ours: ours(3000),
        theirs: ours(300),
      }),
    ];
  } finally {
    lab.close();
  }
}

async function start(): Promise<Row[]> {
  const rows = [];
  for (const word of ['--help', 'list']) {
    await cli(word)();
    rows.push(
      await paired({
        work: `\`${word}\`, against \`node -e 0\``,
        target: 3,
        pairs: 10 * pairs,
        ours: cli(word),
        theirs: emptyNode,
      }),
    );
  }
  return rows;
}

/** The kernel charges the private writable mappings of both processes, and the record's pages. */
async function helper(): Promise<Row[]> {
  const { machine, close } = await connect({ kernel: values.kernel });
  const maps = await machine.batch(['self', '1'].map((pid) => machine.read(`/proc/${pid}/smaps`)));
  await close();
  const areas = maps.flatMap((smaps) => smaps.split(/^(?=[\da-f]+-)/m));
  const charged = [
    ...areas.filter((area) => /^VmFlags:.* ac/m.test(area)),
    areas.find((area) => area.includes('/restore'))!,
  ];
  const kilobytes = charged.reduce((sum, area) => sum + Number(/^Size: +(\d+)/m.exec(area)![1]), 0);
  return [
    {
      work: "The idle helper's commit, against 2 MB",
      ours: `${kilobytes} kB`,
      theirs: '2048 kB',
      ratio: kilobytes / 2048,
      target: 1,
    },
  ];
}

const parts = Object.entries({ start, helper, boot, release, ltp, numa, kirk }).filter(
  ([name]) => values.only?.includes(name) ?? true,
);
const INSTALLS: Record<string, 'ltp' | 'kirk' | 'release'> = {
  ltp: 'ltp',
  numa: 'ltp',
  kirk: 'kirk',
  release: 'release',
};
const unnamed = parts.map(([name]) => INSTALLS[name]).find((install) => install && !values[install]);
if (unnamed) {
  console.error(
    `make bench: name an existing install in ${unnamed.toUpperCase()}=, or choose parts with ARGS='--only boot'`,
  );
  process.exit(2);
}
console.log('| Work | tunecheck | Other | Ratio | Target | Floor |\n| --- | --- | --- | --- | --- | --- |');
for (const [, measure] of parts) {
  for (const { work, ours, theirs, ratio, target, floor } of await measure()) {
    const goal = ratio <= target ? target : `${target}, missed`;
    console.log(`| ${[work, ours, theirs, ratio.toPrecision(3), goal, floor?.toPrecision(3) ?? ''].join(' | ')} |`);
  }
}
