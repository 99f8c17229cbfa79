// What the last lines and the exit code say of a run that skipped much.
import fs from 'node:fs';
import t from 'tap';
import { compare, merge } from '../../lib/reports/commands.ts';
import { exitCodeOf, Run } from '../../lib/reports/run.ts';
import { describeSkips } from '../../lib/reports/skips.ts';
import { missing, parseTap, prove } from './readers.ts';
import { result, runOf, save, screen } from './sample.ts';

const skips = (reasons, more = {}) => reasons.map((reason, at) => result(`s${at}`, 'skip', { reason, ...more }));
const passes = (count, more = {}) => Array.from({ length: count }, (_, at) => result(`p${at}`, 'pass', more));
const linesFor = (...results) => describeSkips(Run.from(runOf(results.flat())));
const DENIED = result('d', 'skip', { reason: 'needs root', denied: 'no root: <sudo> said no' });

t.test('causes that differ in a path or a figure are one', async (t) => {
  for (const reasons of [
    ['cannot write /proc/sys/vm/a: ENOENT', 'cannot write /proc/sys/fs/b: ENOENT'],
    ['needs 1.5 GiB, and has 30 MiB', 'needs 512 KiB, and has 0 B'],
    ['needs Linux 5.9, and this is 4.19.0-amd64', 'needs Linux 6.12, and this is 4.19.0-amd64'],
    ['there is no vm.a', 'there is no kernel.b'],
  ]) {
    t.same(linesFor(skips(reasons), passes(2)), [`2 of 4 tests skipped: ${reasons[0]}, and the like`]);
  }
  t.same(linesFor(skips(['needs cgroup v1', 'needs cgroup v2', 'cannot: EROFS', 'cannot: ENOENT'])), []);
});

t.test("a few skips are no alarm, nor are the user's own", async (t) => {
  t.same(linesFor(skips(['no swap', 'no swap']), passes(9)), []);
  const own = [...Array(10).fill('left out by --skip'), ...Array(10).fill('listed in skips:1')];
  t.same(linesFor(skips(own), passes(1)), []);
  t.same(linesFor(skips([...own, 'no swap', 'no swap']), passes(1)), ['2 of 3 tests skipped: no swap']);
});

t.test('each machine has its line, in comments that readers accept', { skip: missing('prove') }, async (t) => {
  const on = (machine, reason) => [...skips([reason, reason], { machine }), ...passes(1, { machine })];
  const dir = await save(t.testdir(), runOf([...on('a', 'no swap'), ...on('b', 'x\nnot ok 9')]));
  const tap = fs.readFileSync(`${dir}/results.tap`, 'utf8');
  t.match(tap, /\n# 2 of 3 tests skipped on a: no swap\n# 2 of 3 tests skipped on b: x not ok 9\n$/);
  const { ok, strays } = parseTap(tap);
  t.same({ ok, strays }, { ok: true, strays: [] });
  t.same(prove(`${dir}/results.tap`), { ok: true, parseErrors: false });
});

t.test('a run that was denied access is never green', async (t) => {
  const exitOf = (...results) => exitCodeOf(Run.from(runOf(results)));
  t.same([exitOf(DENIED), exitOf(DENIED, ...passes(20)), exitOf(DENIED, result('f', 'fail'))], [4, 3, 1]);

  const dir = t.testdir();
  const shard = (index, event) => {
    const tests = [{ name: event.test, suite: 'mm', command: 'x', position: index - 1 }];
    return save(`${dir}/${index}`, runOf([event], { tests, shard: { index, count: 2, plan: 'p' } }));
  };
  const shards = [await shard(1, DENIED), await shard(2, result('p', 'pass'))];
  const stdout = screen();
  t.equal(await merge(shards, `${dir}/whole`, { format: 'pretty', stdout, stderr: screen() }), 3);
  t.match(stdout.text, /\n1 of 2 tests skipped: no root: <sudo> said no\nINCOMPLETE .*\n$/);
  t.match(fs.readFileSync(`${dir}/whole/report.html`, 'utf8'), /<p>1 of 2 tests skipped: no root: &\S+;sudo/);
  t.equal(compare(shards[1], `${dir}/whole`, { format: 'pretty', stdout }), 3);
});
