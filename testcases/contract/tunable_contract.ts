import { presentTunables } from '../../lib/catalogue/access.ts';
import { AREAS, catalogue, findTunable, type Tunable } from '../../lib/catalogue/index.ts';
import { isTried, onRelease } from '../../lib/catalogue/trials.ts';
import { defineTest, SkipError } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { checkClauses, type Probe } from './support/clauses.ts';
import { checkAlias, checkIndependence, checkPair } from './support/neighbours.ts';
import { sitesFor } from './support/sites.ts';
import { finder, type Subject } from './support/subject.ts';

async function subjectsOf(probe: Probe, chosen: Tunable[]): Promise<Subject[]> {
  const { machine, check } = probe;
  for (const name of new Set(chosen.flatMap(({ module }) => module ?? []))) await machine.loadModule(name);
  const find = await finder(machine);
  const present: Subject[] = [];
  for (const { title, tunables, open } of sitesFor(probe, chosen)) {
    try {
      const site = await open();
      const instances = await site.instances(tunables);
      present.push(...(await machine.batch(instances.map((it) => find(site, it)))).filter((found) => !!found));
    } catch (error) {
      if (!(error instanceof SkipError) || tunables.length === chosen.length) throw error;
      check.skip(`the contracts of ${title}`, error.message);
    }
  }
  return present;
}

export default defineTest({
  name: 'tunable_contract',
  doc: `A write is refused with the right errno and changes nothing, or it is accepted and reads back as written.

    Each safe entry of the catalogue that the kernel has is put to that rule: with its bounds, the ends of its C type
    and numbers that would wrap into its range; with junk, signs, other bases and white space; with lists that are
    short, long or partly bad; with texts that are too long; and in pieces and at offsets. A size must be rounded as the
    entry says. A write must clear the tunable's counterpart, show in its alias, and move nothing else.

    Every instance is tried: each page size, node and interface. What a network namespace has its own copy of is tried
    in a fresh one. A cgroup's files are tried in an empty group, of the version that has the memory controller.

    A value that could hurt a live machine is tried only in a VM or with \`--disposable\`, and every value lasts for
    one request. Where a kernel is older than the catalogue, or newer and the range is not documented, a difference
    is only a warning.`,
  options: {
    folder: {
      flag: 'f',
      doc: 'The folder of /proc/sys to try, `mm` for /sys/kernel/mm or a folder of that, or `memory` for a cgroup.',
      default: 'all',
      choices: [...AREAS, 'mm.ksm', 'mm.transparent_hugepage', 'all'],
    },
  },
  needs: { root: true },
  typicalSeconds: 0.5,

  async run({ options: { folder }, ...probe }) {
    const { machine, check } = probe;
    const isChosen = (name: string): boolean => folder === 'all' || name.startsWith(`${folder}.`);
    const present = await subjectsOf(
      probe,
      catalogue
        .filter(({ name, trial }) => trial && isChosen(name))
        .map((tunable) => onRelease(tunable, machine.release)),
    );
    if (present.length === 0) throw new SkipError('this kernel has none of these tunables');

    const allowed = present.filter(({ tunable }) => isTried(tunable, machine.disposable));
    for (const { tunable, obstacle } of allowed) if (obstacle) check.skip(`the contract of ${tunable.name}`, obstacle);
    const tried = allowed.filter(({ obstacle }) => !obstacle);
    const names = await presentTunables(machine);
    for (const subject of tried) {
      const { counterpart, alias } = subject.tunable;
      await checkClauses(probe, subject);
      if (counterpart && names.includes(counterpart)) await checkPair(probe, subject, counterpart);
      if (alias && names.includes(alias)) await checkAlias(probe, subject, alias);
    }
    if (machine.disposable) {
      const settings = tried.filter(({ tunable, site }) => tunable.kind === 'setting' && site.reader === machine);
      const others = names.filter((name) => findTunable(name)?.kind === 'setting' && isChosen(name));
      await checkIndependence(probe, settings, others);
    }
    const left = present.length - allowed.length;
    if (left > 0)
      check.skip('the other contracts', destructive(`could wreck the machine to try these ${left} tunables`));
  },
});
