// Names, shapes and rounding, which need no machine.
import t from 'tap';
import { catalogue, findTunable } from '../../lib/catalogue/index.ts';
import { instancesOf, tunableName, tunablePath } from '../../lib/catalogue/names.ts';
import { storedAs } from '../../lib/catalogue/values.ts';

t.test('each spelling leads to the path, the path to the name, and the name to its entry', async (t) => {
  const vlan = '/proc/sys/net/ipv4/conf/eth0.100/rp_filter';
  const pool = 'hugepages.hugepages-64kB.nr_hugepages';
  const cases = [
    ['vm.swappiness', '/proc/sys/vm/swappiness', 'vm.swappiness'],
    ['mm.ksm.run', '/sys/kernel/mm/ksm/run', 'mm.ksm.run'],
    ['net.ipv4.conf.eth0/100.rp_filter', vlan, 'net.ipv4.conf.*.rp_filter'],
    ['net.ipv4.conf.a+b.rp_filter', '/proc/sys/net/ipv4/conf/a+b/rp_filter', 'net.ipv4.conf.*.rp_filter'],
    [
      `mm.node12.${pool}`,
      `/sys/devices/system/node/node12/${pool.replaceAll('.', '/')}`,
      'mm.node*.hugepages.hugepages-*.nr_hugepages',
    ],
  ];
  for (const [name, path, entry] of cases)
    t.same([tunablePath(name), tunableName(path), findTunable(name).name], [path, name, entry]);
  for (const name of ['net.ipv4.conf.eth0.100.rp_filter', 'net/ipv4/conf/eth0.100/rp_filter'])
    t.equal(tunablePath(name), vlan);
  t.equal(findTunable(tunableName('/sys/fs/cgroup/a.slice/memory.swap.max')).name, 'memory.swap.max');

  t.throws(() => tunablePath('memory.max'), /each cgroup has its own memory\.max: give the path/);
  t.throws(() => tunablePath('net.ipv4.conf.*.rp_filter'), /for each interface: name one/);
  for (const name of ['vm.*', 'net/ipv4/conf/../x', 'mm..run']) t.throws(() => tunablePath(name), /is not the name/);
});

t.test('rounding follows the page size', async (t) => {
  const stored = (name, page, ...values) => values.map((value) => storedAs(findTunable(name), value, page));
  t.same(stored('fs.pipe-max-size', 65536n, '1', '65537', '262144'), ['65536', '131072', '262144']);
  t.same(stored('memory.max', 16384n, '16383', '33k', 'max', '8E'), ['0', '32768', 'max', 'max']);
  t.same(stored('memory.limit_in_bytes', 65536n, '-1'), ['9223372036854710272']);
});

t.test('the entries can be restored and tried safely', async (t) => {
  const where = (wrong) => catalogue.filter(wrong).map(({ name }) => name);
  const linked = ({ moves = [], sumOf }) => [...moves, ...(sumOf ? [sumOf] : [])];
  t.same(
    where((entry) => linked(entry).some((name) => findTunable(name)?.kind !== 'setting')),
    [],
    'links lead to settings',
  );
  t.same(
    where(({ name, namespace }) => instancesOf(name).includes('interface') && namespace !== 'net').filter(
      (name) => !/neigh\.\*\.gc_(thresh|interval)/.test(name), // only `default` has these
    ),
    [],
    "no interface of the machine's is tried",
  );
  t.same(
    where(({ name, cgroup }) => name.startsWith('memory.') !== (cgroup !== undefined)),
    [],
    'a cgroup file has its version',
  );
  t.same(
    where(({ name }) => name.includes('*') && instancesOf(name).length === 0),
    [],
    'each star is an instance',
  );
});
