import { type Context, defineTest } from '../../lib/index.ts';
import { disruptive } from '../support/bystanders.ts';
import { max, min } from '../support/numbers.ts';
import { isMovable, roomPages } from '../support/room.ts';
import { readZones } from '../support/zones.ts';
import { checkUnderPressure, type Reserve } from './support/pressure.ts';
import { checkWatermarks } from './support/watermarks.ts';

/** Below this, says the documentation, a machine under load can deadlock. */
const LEAST_KBYTES = 1024n;

/** LTP's three values, without one that would by itself run the machine out of memory. */
async function reservesToTry({ mem, machine, check }: Context): Promise<Reserve[]> {
  const present = await mem.get_sys_tune('min_free_kbytes');
  const meminfo = await mem.meminfo();
  const ordinary = (await readZones(machine)).filter((zone) => !isMovable(zone));
  const available = (roomPages(ordinary) * machine.pageBytes) / 1024n;
  const reserves = [
    { label: 'the present reserve', kbytes: present },
    { label: 'twice the reserve', kbytes: 2n * present },
    {
      label: 'a reserve of up to 2% of RAM',
      kbytes: max(min(meminfo.get('MemFree') / 20n, meminfo.get('MemTotal') / 50n), LEAST_KBYTES),
    },
  ];
  return reserves.filter(({ label, kbytes }) => {
    // The high watermarks rise by one and a half times as much.
    const fits = 2n * (kbytes - present) <= available;
    if (!fits) check.skip(`${label} must be kept`, `${kbytes} kB is too much where ${available} kB is available`);
    return fits;
  });
}

export default defineTest({
  name: 'min_free_kbytes',
  doc: `The kernel keeps vm.min_free_kbytes free, and shares that reserve among the zones by their size.

    The values are the present one, twice that, and 5% of the free memory or 2% of RAM, whichever is less. For each,
    the watermarks in /proc/zoneinfo are exact. Then, in each mode of vm.overcommit_memory, a process takes memory
    until the OOM killer ends it, and free memory must not stay more than 10% below the value; at CommitLimit, mode 2
    refuses the process instead. The lowest zone must keep the protection of vm.lowmem_reserve_ratio as well. On a
    live machine this second part needs \`--allow-disruptive\`. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: {
    tunables: ['vm.min_free_kbytes', 'vm.watermark_scale_factor'],
    files: ['/proc/zoneinfo'],
    kernelLog: true,
  },
  covers: ['vm.min_free_kbytes', 'vm.lowmem_reserve_ratio'],
  // Filling memory takes as long as there is memory.
  timeoutSeconds: 900,
  typicalSeconds: 2.5,

  async run(context) {
    const reserves = await reservesToTry(context);
    for (const { label, kbytes } of reserves)
      await checkWatermarks(context, `the watermarks must follow ${label}`, { min_free_kbytes: kbytes });

    if (context.allowDisruptive) return checkUnderPressure(context, reserves);
    context.check.skip('the reserve must stay free under pressure', disruptive("exhausts the whole machine's memory"));
  },
});
