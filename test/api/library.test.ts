// The mem library and the machine, against a real kernel.
import t from 'tap';
import { BrokenError, calc, connect, output, text } from '../../lib/index.ts';

const log = [];
const { mem, machine, restore, close } = await connect({
  kernel: 'debian:6.12',
  append: 'sysctl.vm.overcommit_kbytes=200000 sysctl.vm.dirty_ratio=0',
  log: (line) => log.push(line),
});
t.afterEach(restore);
t.teardown(close);

t.test('a tunable has three spellings, and its write is logged', async (t) => {
  await mem.set_sys_tune('swappiness', 0);
  for (const name of ['swappiness', 'vm.swappiness', '/proc/sys/vm/swappiness'])
    t.equal(await mem.get_sys_tune(name), 0n);
  t.equal(log.at(-1), 'set vm.swappiness to 0');
  await mem.check_sys_tune('swappiness', 0);
  await restore();
  await t.rejects(mem.check_sys_tune('swappiness', 0), /"\/proc\/sys\/vm\/swappiness" is 60, expected 0/);
});

t.test('values are exact over 64 bits', async (t) => {
  t.equal(await mem.get_sys_tune('kernel.shmmax'), 2n ** 64n - 2n ** 24n - 1n);
  await mem.set_sys_tune('kernel.shmmax', 2n ** 53n + 1n);
  t.equal(await mem.get_sys_tune('kernel.shmmax'), 2n ** 53n + 1n);
  await t.rejects(mem.set_sys_tune('kernel.shmmax', 2 ** 60), /a bigint beyond 2\^53/);
});

t.test('errors name the operation, the path and the cause', async (t) => {
  await t.rejects(
    mem.set_sys_tune('overcommit_memory', 7),
    new BrokenError('cannot write "7" to "/proc/sys/vm/overcommit_memory": EINVAL'),
  );
  await t.rejects(mem.get_sys_tune('absent'), /cannot read "\/proc\/sys\/vm\/absent": ENOENT/);
  await t.rejects(mem.set_sys_tune('absent', 1), /cannot write "\/proc\/sys\/vm\/absent": ENOENT/);
  await t.rejects(mem.get_sys_tune('lowmem_reserve_ratio'), /it holds "256\\t256/);
  await t.rejects(mem.get_sys_tune('vm/../x'), /is not the name of a tunable/);
  await t.rejects(Promise.resolve(machine.call('nonsense')), /the helper cannot do "call nonsense"/);
});

t.test('a file that the catalogue lacks is written only on request', async (t) => {
  await t.rejects(mem.set_sys_tune('dev.tty.ldisc_autoload', 0), /the catalogue lacks it/);
  await mem.set_sys_tune('dev.tty.ldisc_autoload', 0, { unlisted: true });
  await restore();
  t.equal(await mem.get_sys_tune('dev.tty.ldisc_autoload'), 1n);
});

t.test('meminfo items match exactly', async (t) => {
  t.equal(await mem.read_meminfo('SwapTotal'), 128n * 1024n);
  t.equal(await mem.read_meminfo('SwapTotal:'), 128n * 1024n);
  const meminfo = await mem.meminfo();
  t.equal(meminfo.get('Active'), meminfo.get('Active(anon)') + meminfo.get('Active(file)'));
  await t.rejects(mem.read_meminfo('Mem'), /has no item "Mem"/);
});

t.test('the active one of a pair comes back', async (t) => {
  await mem.set_sys_tune('overcommit_ratio', 30);
  await mem.set_sys_tune('overcommit_kbytes', 300000);
  await mem.set_sys_tune('dirty_bytes', 1 << 20);
  await restore();
  const names = ['overcommit_kbytes', 'overcommit_ratio', 'dirty_bytes', 'dirty_ratio'];
  t.same(await machine.batch(names.map((name) => mem.get(name))), ['200000', '0', '0', '0']);
});

t.test('text with odd bytes is written and put back', async (t) => {
  await mem.set('kernel.core_pattern', '100% $1 "é"\t|');
  t.equal(await mem.get('kernel.core_pattern'), '100% $1 "é"\t|');
  await restore();
  t.equal(await mem.get('kernel.core_pattern'), 'core');
});

t.test('a starving state lasts for one request, even one that fails', async (t) => {
  const settings = { overcommit_kbytes: 4, admin_reserve_kbytes: 0, overcommit_memory: 2 };
  t.match(await mem.allocate(1 << 28, settings), { granted: false });
  await t.rejects(mem.under(settings, [machine.must('close', -1)]), /cannot call close: EBADF/);
  t.same(await machine.batch([mem.get('overcommit_memory'), mem.get('overcommit_kbytes')]), ['0', '200000']);
});

t.test('steps compute with earlier results', async (t) => {
  const worker = await machine.worker({ uid: 1234, cpu: 1 });
  const area = worker.mmap(10 * 4096);
  const [, , touched, holes, status] = await machine.batch([
    area,
    worker.must('munmap', calc`${area}+${9 * 4096}`, 4096),
    worker.touch(area, 10 * 4096),
    worker.repeat(4, 'mprotect', calc`i*8192+${area}`, 4096, 'PROT_NONE'),
    worker.read('/proc/self/status'),
  ]);
  t.match(touched, { value: 9n * 4096n, error: 'EFAULT' });
  t.match(holes, { value: 4n, error: undefined });
  t.match(status, /Uid:\t1234[^]*CapEff:\t0+\n[^]*Cpus_allowed_list:\t1\n/);
  const link = await machine.call('readlinkat', 'AT_FDCWD', text('/proc/self/exe'), output(5), 5);
  t.equal(link.data.toString(), '/init');
});

t.test('the helper is shielded and small, and its workers are not shielded', async (t) => {
  const worker = await machine.worker();
  t.same(await machine.batch([machine, worker].map((who) => who.read('/proc/self/oom_score_adj'))), ['-1000\n', '0\n']);
  const kilobytes = await machine.batch(['VmData:', 'VmStk:'].map((item) => machine.number('/proc/self/status', item)));
  t.ok(2n * (kilobytes[0] + kilobytes[1]) < 2048n, `it and its guard commit under 2 MB: twice ${kilobytes}`);
  await t.rejects(Promise.resolve(worker.call('kill', worker.pid, 'SIGKILL')), { ending: { signal: 'SIGKILL' } });
});

t.test('what was borrowed is given back', async (t) => {
  const state = () =>
    machine.batch([
      machine.list('/tmp'),
      ...['swaps', 'mounts', 'sysvipc/shm'].map((file) => machine.read(`/proc/${file}`)),
    ]);
  const before = await state();
  await machine.mount('tmpfs');
  await machine.addSwap(1n << 20n);
  await machine.must('shmget', await machine.ipcKey('shm'), 4096, 'IPC_CREAT');
  const worker = await machine.worker({ cgroup: (await machine.memoryCgroup()).path });
  const { value: grandchild } = await worker.fork('exec');
  t.equal(await mem.read_meminfo('SwapTotal'), 129n * 1024n);
  await restore();
  t.same(await state(), before);
  t.notOk(await machine.exists(`/proc/${grandchild}`));
});
