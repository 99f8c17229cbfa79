import { BrokenError, type Context, defineTest, type Step, type Worker } from '../../lib/index.ts';

/** The heap has the fewest places, at least 2^9 with 64 KB pages. Five alike by chance is then one run in 2^36. */
const PROGRAMS = 5;
/** The least mode that moves each part. */
const RANDOM_FROM = { stack: 1, mappings: 1, vDSO: 1, heap: 2 };
/** The kernel also shifts a stack by up to this much to spread it over the cache, which hides nothing. */
const STACK_JITTER_BYTES = 8192n;

type Part = keyof typeof RANDOM_FROM;
type Layout = Record<Part | 'heapGap', bigint | undefined>;

/** Executes the worker anew, and finds its parts. */
function freshLayout({ machine }: Context, worker: Worker): Step<Layout> {
  const steps = machine.batch([
    worker.exec(),
    worker.mmap(machine.pageBytes),
    worker.read('/proc/self/maps'),
    worker.read('/proc/self/stat'),
  ]);
  return steps.map(([executed, mapping, maps, stat]) => {
    const error = executed.error ?? mapping.error;
    if (error) throw new BrokenError(`cannot execute a worker anew and map a page: ${error}`);
    const endOf = (label: string): bigint | undefined => {
      const end = new RegExp(`-(\\w+) .*\\[${label}\\]$`, 'm').exec(maps)?.[1];
      return end === undefined ? undefined : BigInt(`0x${end}`);
    };
    // Fields 46 and 47 of proc(5). The third is the first after the name.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    const [dataEnd, heap] = [BigInt(fields[46 - 3]!), BigInt(fields[47 - 3]!)];
    return { stack: endOf('stack'), mappings: mapping.value, vDSO: endOf('vdso'), heap, heapGap: heap - dataEnd };
  });
}

async function checkMode(context: Context, worker: Worker, mode: number, actsAs: number, who: string): Promise<void> {
  const { mem, check } = context;
  const layouts = await mem.under(
    { 'kernel.randomize_va_space': mode },
    Array.from({ length: actsAs === 0 ? 2 : PROGRAMS }, () => freshLayout(context, worker)),
  );
  const varies = (part: keyof Layout, slack = 0n): boolean => {
    const places = layouts.map((layout) => layout[part] ?? 0n);
    return places.some((high) => places.some((low) => high - low > slack));
  };

  for (const part of Object.keys(RANDOM_FROM) as Part[]) {
    const expected = actsAs >= RANDOM_FROM[part];
    const name = `${who} must ${expected ? '' : 'not '}randomise the ${part}`;
    // A heap that merely follows a position-independent program is not random in itself.
    const moved =
      varies(part, expected && part === 'stack' ? STACK_JITTER_BYTES : 0n) && (part !== 'heap' || varies('heapGap'));
    if (layouts[0]![part] === undefined) check.skip(name, `programs on this machine have no ${part}`);
    else
      check.that(name, moved === expected, {
        settings: `kernel.randomize_va_space=${mode}`,
        [`${part} in each new program`]: layouts.map((layout) => `0x${layout[part]?.toString(16)}`).join(' '),
      });
  }
}

export default defineTest({
  name: 'randomize_va_space',
  doc: `Each mode of kernel.randomize_va_space moves exactly the parts of a new program that it promises.

    Mode 0 moves nothing, mode 1 the stack, the mappings and the vDSO, and mode 2 the heap too. A process can opt out
    with the personality ADDR_NO_RANDOMIZE. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.randomize_va_space'] },
  covers: ['kernel.randomize_va_space'],

  async run(context) {
    const worker = await context.machine.worker();
    await worker.must('personality', 0); // a debugger passes on ADDR_NO_RANDOMIZE
    for (const mode of [0, 1, 2]) await checkMode(context, worker, mode, mode, `mode ${mode}`);

    const { error } = await worker.call('personality', 'ADDR_NO_RANDOMIZE');
    if (error) context.check.skip('ADDR_NO_RANDOMIZE must override mode 2', `cannot set the personality: ${error}`);
    else await checkMode(context, worker, 2, 0, 'mode 2 with ADDR_NO_RANDOMIZE');
  },
});
