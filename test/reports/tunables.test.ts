// `compare` tells of a tunable that came or went only if both releases looked for it.
import t from 'tap';
import { compareRuns } from '../../lib/reports/compare/compare.ts';
import { readJournal } from '../../lib/reports/journal.ts';
import { Run } from '../../lib/reports/run.ts';

const released = readJournal(`${import.meta.dirname}/../fixtures/results-v1`);

function side(more, sought) {
  const withMore = ({ facts, ...event }) => ({
    ...event,
    facts: { ...facts, sought, tunables: { ...facts.tunables, ...more } },
  });
  return { dir: 'x', run: Run.from(released.map((event) => (event.type === 'machine' ? withMore(event) : event))) };
}

const changes = (before, after) =>
  compareRuns(before, after)
    .pairs[0].findings.filter(({ kind }) => ['appeared', 'vanished', 'changed'].includes(kind))
    .map(({ kind, name, change }) => `${kind} ${name} ${change}`);

const [THP, SIZED] = ['mm.transparent_hugepage.enabled', 'mm.transparent_hugepage.hugepages-64kB.enabled'];
const sought = [THP, 'mm.transparent_hugepage.hugepages-*.enabled'];
const old = { dir: 'x', run: Run.from(released) };
const now = side({ [THP]: 'always', [SIZED]: 'never', 'vm.fresh': '1' }, sought);

t.same(changes(old, now), ['appeared vm.fresh 1']);
t.same(changes(now, old), ['vanished vm.fresh 1']);
t.same(changes(side({ [THP]: 'never', 'vm.fresh': '1' }, sought), now), [
  `changed ${THP} never -> always`,
  `appeared ${SIZED} never`,
]);
