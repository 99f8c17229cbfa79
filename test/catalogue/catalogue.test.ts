import t from 'tap';
import { Checks } from '../../lib/api/checks.ts';
import { ELSEWHERE, listTunables, matchFiles, readFiles } from '../../lib/catalogue/access.ts';
import { gatherFacts } from '../../lib/catalogue/facts.ts';
import { findings } from '../../lib/catalogue/findings/index.ts';
import { catalogue, findTunable } from '../../lib/catalogue/index.ts';
import { pathPattern, tunableName, tunablePath } from '../../lib/catalogue/names.ts';
import { boundsAreCertain, isTried, onRelease, trialValues } from '../../lib/catalogue/trials.ts';
import { valueIn } from '../../lib/catalogue/values.ts';
import { connect, text } from '../../lib/index.ts';
import { applyFindings } from '../../lib/runner/findings.ts';
import contract from '../../testcases/contract/tunable_contract.ts';

const readTunables = (machine, names) =>
  readFiles(machine, names.map(tunablePath)).map((files) =>
    Object.fromEntries([...files].map(([path, text]) => [tunableName(path), text])),
  );
const namesOf = (tunables) => tunables.map(({ name }) => name);
const trialsOn = (name, release, more) => trialValues(findTunable(name), { release, pageBytes: 4096, ...more });

/** The good values, and the bad ones next to the bounds. */
function valuesOn(name, release) {
  const { good, bad } = trialsOn(name, release);
  return { good, bad: bad.slice(0, 2).filter((value) => value < 2n ** 30n) };
}

/** A new network namespace has no `neigh/default`, so there `lo` stands for it. */
function isTriedThere(name, disposable) {
  const entry = onRelease(findTunable(name) ?? {}, '6.12');
  return isTried(entry, disposable) && !(entry.namespace && name.includes('.neigh.default.'));
}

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
  t.match(trialsOn('vm.dirty_bytes', '6.12', { pageBytes: 65536 }), { good: [131072n], bad: [131071n] });

  const { bad } = trialsOn('vm.swappiness', '6.1');
  const wrapping = [2n ** 8n + 200n, 2n ** 32n + 200n, 2n ** 64n + 200n, -200n];
  t.same(
    wrapping.filter((value) => !bad.includes(value)),
    [],
    'what would wrap into the range is tried',
  );

  const certainty = (name) => ['5.4', '5.10', '7.3.99', '7.4'].map((on) => boundsAreCertain(findTunable(name), on));
  t.same(certainty('vm.swappiness'), [false, true, true, true]);
  t.same(certainty('kernel.hung_task_panic'), [false, true, true, false]);
});

t.test('in a guest', async (t) => {
  const { mem, machine, restore, close } = await connect({
    kernel: 'debian:6.12',
    append: 'sysctl.vm.dirty_bytes=50000000 transparent_hugepage=never hugepagesz=2M hugepages=1:5',
    numa: 2,
    memory: '768M',
  });
  t.teardown(close);
  const elsewhere = await matchFiles(machine, ELSEWHERE.map(pathPattern));
  const names = [...(await listTunables(machine)), ...elsewhere.map(tunableName)];
  const steady = names.filter((name) => ['setting', 'one-way'].includes(findTunable(name)?.kind));
  const atStart = await readTunables(machine, steady);

  /** Runs the testcase on the guest, which may pose as another kind of machine or another release. */
  async function runContract(folder, pose = {}) {
    const checks = [];
    for (const [key, value] of Object.entries(pose)) Object.defineProperty(machine, key, { value, configurable: true });
    await contract.run({ mem, machine, check: new Checks((check) => checks.push(check)), options: { folder } });
    for (const key of Object.keys(pose)) delete machine[key];
    const occasion = { testcase: contract.name, release: machine.release, strict: false };
    return applyFindings(findings, occasion, { checks, counts: {} }).checks;
  }
  const notPassed = (checks) => checks.filter(({ verdict, known }) => verdict !== 'pass' && !known);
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
      names.filter((name) => isTriedThere(name, true)),
      'coverage claims what is tried',
    );
    t.equal(checks.filter(({ name }) => /^writing \S+ must clear/.test(name)).length, 6, 'three pairs, both ways');
    t.same(await readTunables(machine, steady), atStart);
  });

  await t.test('a live machine is spared', async (t) => {
    const checks = await runContract('all', { kind: 'ssh', disposable: false });
    t.same(
      checked(checks),
      names.filter((name) => isTriedThere(name, false)),
    );
    t.notOk(checked(checks).includes('vm.overcommit_memory'));
    t.match(notPassed(checks), [{ verdict: 'skip', reason: /use a VM/ }]);
  });

  await t.test('each setting takes its own text again', async (t) => {
    // Of a pair, the inactive one reads 0, which it need not take.
    const isIdle = (name) => findTunable(name).counterpart && atStart[name] === '0';
    const settings = steady.filter((name) => findTunable(name).kind === 'setting' && !isIdle(name));
    const outcomes = await mem.under(
      {},
      settings.map((name) => mem.trySet(name, valueIn(findTunable(name), atStart[name]))),
    );
    // Two lack their hardware in a guest, and gigantic pages have no surplus, so nothing can change them.
    const fixed = /^kernel\.(nmi_watchdog|sched_energy_aware)$|1048576kB\.nr_overcommit/;
    const refusing = settings.filter((_, index) => outcomes[index].error);
    t.same(
      refusing.filter((name) => !fixed.test(name)),
      [],
    );
    t.same(await readTunables(machine, steady), atStart);
  });

  await t.test('a wrong entry fails the contract', async (t) => {
    await restore();
    const wrong = {
      'mm.transparent_hugepage.enabled': { shape: { type: 'choice', choices: ['always', 'inherit'] } },
      'net.ipv4.ip_default_ttl': { shape: { type: 'integer', min: 1n, max: 200n } },
      'memory.max': { rounding: 'up to a power of two pages' },
    };
    const failures = [];
    for (const [name, change] of Object.entries(wrong)) {
      const right = { ...findTunable(name) };
      Object.assign(findTunable(name), change);
      failures.push(...notPassed(await runContract(name.split('.')[0])));
      Object.assign(findTunable(name), right);
    }
    t.same(
      failures.map(({ verdict, name }) => `${verdict}: ${name}`),
      [
        'fail: mm.transparent_hugepage.enabled must accept each of its choices',
        'fail: mm.transparent_hugepage.enabled must not mind whether a newline ends a choice',
        'fail: net.ipv4.ip_default_ttl must refuse values out of range and keep its own',
        'fail: memory.max must accept sizes, and max for no limit',
        'fail: memory.max must round up to a power of two pages',
      ],
    );
    await restore();
  });

  await t.test('the mem functions take choices, sizes and instances', async (t) => {
    const thp = 'mm.transparent_hugepage.enabled';
    await mem.set_sys_tune(thp, 'madvise');
    await mem.check_sys_tune(thp, 'madvise');
    t.equal(await mem.get_sys_choice(tunablePath(thp)), 'madvise');
    await t.rejects(mem.check_sys_tune(thp, 'never'), /is madvise, expected never/);
    await t.rejects(mem.get_sys_tune(thp), /is a choice.*use get_sys_choice/);

    const limit = `${(await machine.memoryCgroup()).path}/memory.max`;
    const unlimited = await mem.get_sys_tune(limit);
    await mem.set_sys_tune(limit, 100n * machine.pageBytes + 1n);
    t.equal(await mem.get_sys_tune(limit), 100n * machine.pageBytes);
    await mem.set_sys_tune(limit, unlimited);
    t.equal(await mem.get(limit), 'max');
    await t.rejects(mem.set_sys_tune('memory.max', 0), /give the path/);

    await mem.set_sys_tune('fs.pipe-max-size', 3n * machine.pageBytes);
    t.equal(await mem.get_sys_tune('fs.pipe-max-size'), 4n * machine.pageBytes);
    await restore();
    t.same(await readTunables(machine, steady), atStart);
  });

  await t.test('what a write moves is put back with it', async (t) => {
    const reserve = await mem.get_sys_tune('min_free_kbytes');
    const odd = {
      min_free_kbytes: reserve + 100n,
      'net.ipv4.conf.lo.forwarding': 1,
      'net.ipv4.conf.all.accept_redirects': 0,
    };
    for (const [name, value] of Object.entries(odd)) await mem.set(name, value);
    const before = await readTunables(machine, steady);
    for (const settings of [
      { 'mm.transparent_hugepage.enabled': 'always' },
      { 'mm.transparent_hugepage.hugepages-2048kB.enabled': 'always' },
      { 'net.ipv4.ip_forward': 1 },
      { 'net.ipv4.conf.all.forwarding': 1 },
      { nr_hugepages: 9 },
      { 'mm.node0.hugepages.hugepages-2048kB.nr_hugepages': 2, 'mm.hugepages.hugepages-2048kB.nr_hugepages': 8 },
    ]) {
      const [during] = await mem.under(settings, [readTunables(machine, steady)]);
      const moved = steady.filter((name) => during[name] !== before[name]);
      t.ok(moved.length > Object.keys(settings).length, `${Object.keys(settings)} moves others`);
      t.same(await readTunables(machine, steady), before);
    }
    await restore();
  });

  await t.test("surplus pages are not taken for a pool's own", async (t) => {
    const worker = await machine.worker();
    await mem.set_sys_tune('nr_overcommit_hugepages', 2);
    const bytes = 7n * (await mem.meminfo()).bytes('Hugepagesize');
    await worker.must('mmap', 0, bytes, 'PROT_READ', 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_HUGETLB', -1, 0);
    t.equal(await mem.read_meminfo('HugePages_Surp'), 2n);
    await mem.set_sys_tune('nr_hugepages', 5);
    await restore();
    t.equal(await mem.read_meminfo('HugePages_Total'), 5n);
  });

  await t.test("the starting values have the kernel's instances, not the machine's", async (t) => {
    const { tunables, sought } = await gatherFacts(machine);
    t.match(tunables, { 'mm.transparent_hugepage.enabled': /^never$/, 'net.ipv4.conf.default.rp_filter': '0' });
    t.same(
      Object.keys(tunables).filter((name) => /\.(lo|node\d+)\./.test(name)),
      [],
    );
    t.ok(sought.includes('net.ipv4.conf.*.rp_filter'));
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
        'fail: writing 0 to vm.overcommit_ratio must clear vm.overcommit_kbytes too',
        'fail: writing vm.overcommit_kbytes must clear vm.overcommit_ratio',
        'fail: vm.swappiness must refuse values out of range and keep its own',
        'fail: a write must move no tunable but those that belong with it',
      ],
    );
    const old = await runContract('vm', { release: '5.4.0' });
    t.match(
      old.find(({ name }) => name.startsWith('vm.swappiness must refuse values')),
      {
        verdict: 'warn',
        details: { 'wrote 201': 'accepted, reading 201; expected refused with EINVAL, reading 5' },
      },
    );
    for (const name of Object.keys(standIns)) await machine.must('umount2', text(tunablePath(name)), 0);
    await restore();
  });
});
