// The order of the mappings in a core.
import { tunablePath } from '../../../lib/catalogue/names.ts';
import type { Context, Machine } from '../../../lib/index.ts';
import type { Values } from '../../support/trials.ts';
import { COREDUMP_FILTER, crash, crashSite } from './crash.ts';

const TUNABLE = 'kernel.core_sort_vma';
const [PT_LOAD, HEADER_BYTES, SEGMENT_BYTES] = [1, 64, 56];
const PRIVATE_ANONYMOUS = '1';
/** A core is cut at RLIMIT_CORE, long after the list of its segments. */
const LIST_BYTES = 2 ** 15;

/** The mappings of a 64-bit core, in its order. Their list follows the header, and the notes follow the list. */
function mappingsIn(machine: Machine, core: Buffer): { address: bigint; size: bigint }[] {
  if (core.length < HEADER_BYTES + SEGMENT_BYTES) return [];
  const segment = (at: number): Buffer => core.subarray(HEADER_BYTES + at * SEGMENT_BYTES).subarray(0, SEGMENT_BYTES);
  const count = (Number(machine.readLongs(segment(0))[1]) - HEADER_BYTES) / SEGMENT_BYTES;
  return Array.from({ length: count }, (_, at) => segment(at))
    .filter((entry) => machine.readInts(entry)[0] === PT_LOAD)
    .map((entry) => machine.readLongs(entry))
    .map(([, , address, , size]) => ({ address: BigInt.asUintN(64, address!), size: size! }));
}

const isRising = (values: bigint[]): boolean =>
  values.length > 1 && values.slice(1).every((next, at) => next >= values[at]!);

export async function checkOrder({ mem, machine, check }: Context): Promise<void> {
  const { worker, folder } = await crashSite(machine);
  const [canSort] = await machine.batch([
    machine.exists(tunablePath(TUNABLE)),
    worker.write(COREDUMP_FILTER, PRIVATE_ANONYMOUS),
  ]);
  for (const key of canSort ? (['address', 'size'] as const) : (['address'] as const)) {
    const sorting: Values = canSort ? { [TUNABLE]: key === 'size' ? 1 : 0 } : {};
    const [, { data }] = await mem.under({ ...sorting, 'kernel.core_pattern': key, 'kernel.core_uses_pid': 0 }, [
      crash(machine, worker),
      machine.tryRead(`${folder}/${key}`, LIST_BYTES),
    ]);
    const found = mappingsIn(machine, data).map((mapping) => mapping[key]);
    check.that(
      `${key === 'size' ? 'with' : 'without'} ${TUNABLE}, a core must be in order of ${key}`,
      isRising(found),
      {
        found: found.map((each) => `0x${each.toString(16)}`).join(' ') || 'no mappings',
      },
    );
  }
}
