import { defineTest, type Step, text } from '../../lib/index.ts';
import { checkCounted, withEvents } from '../support/events.ts';
import { alike, damageIn, fill } from '../support/pattern.ts';
import { advise, checkIntact, inChild, partOf, type Region, smapsOf } from '../support/regions.ts';
import { Ksm, NEEDS_KSM, type Scene } from './support/scene.ts';

const PAGES = 4n;
const LONG_BYTES = 8n;
const NEW = alike('n');
const NEW_BYTES = Buffer.alloc(Number(LONG_BYTES), 'n');

/** The ways in which a long of a worker's memory gets the new content. */
const WRITERS: Record<string, (scene: Scene, long: Region) => Step<unknown>> = {
  'a write by the process': (_, long) => fill(long, NEW),
  'a system call that fills a buffer': ({ machine }, { worker, address, bytes }) => {
    const file = worker.must('memfd_create', text('source'), 0);
    return machine.batch([
      file,
      worker.must('write', file, NEW_BYTES, bytes),
      worker.must('pread64', file, address, bytes, 0),
    ]);
  },
  'a write through /proc/PID/mem': ({ machine }, { worker, address, bytes }) => {
    const file = worker.must('openat', 'AT_FDCWD', text('/proc/self/mem'), 'O_WRONLY');
    return machine.batch([file, worker.must('pwrite64', file, NEW_BYTES, bytes, address)]);
  },
};

async function checkSwapped(scene: Scene, ksm: Ksm): Promise<void> {
  const { machine, mem, check } = scene;
  const name = 'a write to a merged page that is in swap must reach no other place';
  if ((await mem.read_meminfo('SwapFree')) === 0n) await machine.addSwap(256n * machine.pageBytes);
  const region = await ksm.mergeable(PAGES, alike('s'));
  const [own, others] = [partOf(region, 0n, machine.pageBytes), partOf(region, machine.pageBytes)];
  await ksm.scan();
  // Only a page that is mapped once is paged out on request. It stays a merged page all the same.
  await machine.batch([
    advise(others, 'MADV_DONTNEED'),
    own.worker.call('madvise', own.address, own.bytes, 'MADV_PAGEOUT'),
  ]);
  if ((await smapsOf(region)).Swap !== own.bytes)
    return check.skip(name, 'could not measure: the page has stayed in RAM');
  const [[inherited]] = await machine.batch([
    inChild(machine, own.worker, machine.batch([damageIn(own, alike('s')), fill(own, NEW)])),
  ]);
  check.equal('a merged page must come back from swap intact', inherited, undefined);
  await checkIntact(scene, name, [own, alike('s')]);
}

export default defineTest({
  name: 'ksm_copy_on_write',
  doc: `A write to a merged page gives the writer a copy, with the rest of its data, and reaches no other place.

    That holds whoever writes: the process, the kernel on its behalf, a debugger or a forked child, and also after a
    time in swap. A read makes no copy.`,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],

  async run(context) {
    const { machine, check } = context;
    const ksm = await Ksm.take(context);
    const old = alike('a');
    const [own, other] = [await ksm.mergeable(PAGES, old), await ksm.mergeable(PAGES, old)];
    await ksm.scan();
    await checkIntact(context, 'merged pages must keep their data', [own, old], [other, old]);
    if (!(await ksm.checkFrames('a read must leave pages merged', 1n, own, other))) return;

    const [long, rest] = [partOf(own, 0n, LONG_BYTES), partOf(own, LONG_BYTES)];
    for (const [writer, write] of Object.entries(WRITERS)) {
      const [, events] = await withEvents(machine, write(context, long));
      await ksm.checkFrames(`${writer} must copy that one page`, 2n, own, other);
      await checkIntact(
        context,
        `${writer} must change only the bytes written`,
        [long, NEW],
        [rest, old],
        [other, old],
      );
      checkCounted(context, `${writer} must count in cow_ksm`, events.cow_ksm, 1n);
      await ksm.scan();
      await ksm.checkCounts(`after ${writer}, the copy must count as unshared`, {
        shared: 1n,
        sharing: 2n * PAGES - 2n,
        unshared: 1n,
      });
      await fill(long, old);
      await ksm.scan();
    }

    const [inherited, , written] = await inChild(
      machine,
      own.worker,
      machine.batch([damageIn(own, old), fill(own, NEW), damageIn(own, NEW)]),
    );
    check.equal('a forked child must see the merged data, and then its own', inherited ?? written, undefined);
    await checkIntact(context, "a forked child's writes must reach no other process", [own, old], [other, old]);
    await checkSwapped(context, ksm);
  },
});
