import t from 'tap';
import { Checks } from '../../lib/api/checks.ts';
import { catalogue, findTunable } from '../../lib/catalogue/index.ts';
import { boundsAreCertain, isTried, trialValues } from '../../lib/catalogue/trials.ts';
import { connect, text } from '../../lib/index.ts';
import { listTunables, readTunables, tunablePath } from '../../lib/catalogue/access.ts';
import contract from '../../testcases/contract/tunable_contract.ts';

const namesOf = (tunables) => tunables.map(({ name }) => name);
const valuesOn = (name, release, pageBytes = 4096) => trialValues(findTunable(name), { release, pageBytes });

t.test('the entries agree with themselves and each other', async (t) => {
  t.equal(new Set(namesOf(catalogue)).size, catalogue.length, 'names are unique');
  for (const link of ['counterpart', 'alias']) {
    const oneSided = catalogue.filter((entry) => entry[link] && findTunable(entry[link])?.[link] !== entry.name);
    t.same(namesOf(oneSided), [], `each ${link} points back`);
  }
  const unrestorable = catalogue.filter(({ trial, kind }) => trial && kind !== 'setting');
  t.same(namesOf(unrestorable), ['vm.drop_caches'], 'only settings are tried, and one trigger');
  t.same(valuesOn('vm.drop_caches', '6.1'), { good: [], bad: [0n, 5n] }, 'which is never fired');

  const outside = ({ shape, trial }) => trial?.accepts?.some((value) => value < shape.min || value > shape.max);
  t.same(namesOf(catalogue.filter(outside)), [], 'good values are in range');
});

t.test('the values follow the kernel version and the page size', async (t) => {
  t.same(valuesOn('vm.overcommit_memory', '6.1.0-42'), { good: [0n, 1n, 2n], bad: [-1n, 3n] });
  t.same(valuesOn('vm.swappiness', '5.8.0'), { good: [0n, 200n], bad: [-1n, 201n] });
  t.same(valuesOn('vm.swappiness', '4.18.0-553.el8'), { good: [0n, 100n], bad: [-1n, 201n] }, 'either range will do');
  t.same(valuesOn('vm.page-cluster', '6.1.9').bad, [-1n]);
  t.same(valuesOn('vm.page-cluster', '6.12.9').bad, [-1n, 32n]);
  t.same(valuesOn('vm.dirty_bytes', '6.12', 65536), { good: [131072n], bad: [131071n] });

  const certainty = (name) => ['5.15', '6.1', '6.12.99', '6.13'].map((on) => boundsAreCertain(findTunable(name), on));
  t.same(certainty('vm.swappiness'), [false, true, true, true]);
  t.same(certainty('kernel.hung_task_panic'), [false, true, true, false]);
});

t.test('in a guest', async (t) => {
  const { mem, machine, restore, close } = await connect({
    kernel: 'debian:6.12',
    append: 'sysctl.vm.dirty_bytes=50000000',
  });
  t.teardown(close);
  const names = await listTunables(machine);
  const steady = names.filter((name) => ['setting', 'one-way'].includes(findTunable(name)?.kind));
  const atStart = await readTunables(machine, steady);

  /** Runs the testcase on the guest, which may pose as another kind of machine or another release. */
  async function runContract(folder, pose = {}) {
    const checks = [];
    for (const [key, value] of Object.entries(pose)) Object.defineProperty(machine, key, { value, configurable: true });
    await contract.run({ mem, machine, check: new Checks((check) => checks.push(check)), options: { folder } });
    for (const key of Object.keys(pose)) delete machine[key];
    return checks;
  }
  const notPassed = (checks) => checks.filter(({ verdict }) => verdict !== 'pass');
  const checked = (checks) => names.filter((name) => checks.some((check) => check.name.startsWith(`${name} must`)));

  t.same(
    names.filter((name) => name.startsWith('vm.') && !findTunable(name)),
    [],
    'the catalogue knows all of vm',
  );

  await t.test('the contract holds, and leaves nothing changed', async (t) => {
    const checks = await runContract('all');
    t.same(notPassed(checks), []);
    t.same(
      checked(checks),
      names.filter((name) => isTried(findTunable(name) ?? {}, true)),
      'coverage claims what is tried',
    );
    t.equal(checks.filter(({ name }) => name.includes('must clear')).length, 6, 'three pairs, both ways');
    t.same(await readTunables(machine, steady), atStart);
  });

  await t.test('a live machine is spared', async (t) => {
    const checks = await runContract('all', { kind: 'ssh' });
    t.same(
      checked(checks),
      names.filter((name) => isTried(findTunable(name) ?? {}, false)),
    );
    t.notOk(checked(checks).includes('vm.overcommit_memory'));
    t.match(notPassed(checks), [{ verdict: 'skip', reason: /only a VM/ }]);
  });

  await t.test('each setting takes its own text again', async (t) => {
    // Of a pair, the inactive one reads 0, which it need not take.
    const isIdle = (name) => findTunable(name).counterpart && atStart[name] === '0';
    const settings = steady.filter((name) => findTunable(name).kind === 'setting' && !isIdle(name));
    const outcomes = await machine.batch(
      settings.map((name) => machine.tryWrite(tunablePath(name), `${atStart[name]}\n`)),
    );
    // Two lack their hardware in a guest, so nothing can change them.
    const refusing = settings.filter((_, index) => outcomes[index].error);
    t.same(
      refusing.filter((name) => !['kernel.nmi_watchdog', 'kernel.sched_energy_aware'].includes(name)),
      [],
    );
    t.same(await readTunables(machine, steady), atStart);
  });

  await t.test('a kernel that breaks the contract fails it', async (t) => {
    // A file without an upper bound, and one without a counterpart, stand in for faulty ones.
    const standIns = { swappiness: 'page_lock_unfairness', overcommit_kbytes: 'user_reserve_kbytes' };
    for (const [name, standIn] of Object.entries(standIns)) {
      await machine.must('mount', text(tunablePath(standIn)), text(tunablePath(name)), 0, 'MS_BIND', 0);
    }
    t.same(
      notPassed(await runContract('vm')).map(({ verdict, name }) => `${verdict}: ${name}`),
      [
        'fail: writing vm.overcommit_ratio must clear vm.overcommit_kbytes',
        'fail: writing vm.overcommit_kbytes must clear vm.overcommit_ratio',
        'fail: vm.swappiness must refuse values out of range and keep its own',
      ],
    );
    const old = await runContract('vm', { release: '5.15.0' });
    t.match(
      old.find(({ name }) => name.startsWith('vm.swappiness must refuse values')),
      {
        verdict: 'warn',
        details: { 'wrote 201': 'accepted, reading 201; expected refused, reading 5' },
      },
    );
    for (const name of Object.keys(standIns)) await machine.must('umount2', text(tunablePath(name)), 0);
    await restore();
  });
});
