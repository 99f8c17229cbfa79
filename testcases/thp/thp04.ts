import { type Argument, defineTest, SkipError, text } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import { alike, damageIn, fill, ZEROS } from '../support/pattern.ts';
import { checkIntact, mapRegion, partOf } from '../support/regions.ts';
import { NEEDS_THP, Thp } from './support/scene.ts';

const LONG_BYTES = 8n;
const ROUNDS_PER_REQUEST = 100n;
const PTRACE_SEIZE = 0x4206;
const MARK = alike('x');

export default defineTest({
  name: 'thp04',
  doc: `A debugger's write to read-only memory never reaches the huge zero page (CVE-2017-1000405).

    One process maps the huge zero page again and again, reads it directly and through /proc/self/mem, and drops it.
    Meanwhile another writes there through /proc/PID/mem. A write that is left in peace must end, and land in a copy.`,
  options: { rounds: { flag: 'r', doc: 'How many times the page is mapped anew.', default: 1000n, min: 1n } },
  needs: NEEDS_THP,
  timeoutSeconds: 300,
  typicalSeconds: 1,

  async run(context) {
    const { machine, check, options } = context;
    requireDisruptive(context, "would spoil other programs' zeros on a kernel with the fault");
    const thp = await Thp.take(context);
    const [owner, writer] = [await thp.worker(machine.cpus[0]), await thp.worker(machine.cpus.at(-1))];
    const zeros = await thp.map(owner, thp.bytes, 'MADV_HUGEPAGE', { prot: 'PROT_READ' });
    const witness = await thp.map(owner, thp.bytes, 'MADV_HUGEPAGE', { prot: 'PROT_READ' });
    const target = partOf(zeros, thp.bytes - LONG_BYTES);
    if (
      !(await thp.fault(zeros, 'read')).isHuge ||
      !(await thp.fault(witness, 'read')).isHuge ||
      (await thp.mapped(witness)) > 0n
    )
      throw new SkipError('the kernel maps no huge zero page here');
    if (await damageIn(witness, ZEROS)) throw new SkipError('the huge zero page is spoilt already: reboot');

    const [seen, mark] = [await mapRegion(machine, owner, LONG_BYTES), await mapRegion(machine, writer, LONG_BYTES)];
    const [reading, writing] = await machine.batch([
      owner.must('openat', 'AT_FDCWD', text('/proc/self/mem'), 'O_RDONLY'),
      writer.must('openat', 'AT_FDCWD', text(`/proc/${owner.pid}/mem`), 'O_WRONLY'),
      fill(mark, MARK),
    ]);
    const write = [writing, mark.address, LONG_BYTES, target.address];
    // Some kernels force the write only for a tracer.
    if ((await writer.call('pwrite64', ...write)).error) await writer.call('ptrace', PTRACE_SEIZE, owner.pid, 0, 0);
    const { error } = await writer.call('pwrite64', ...write);
    if (error)
      throw new SkipError(`the kernel forces no write through /proc/PID/mem (proc_mem.force_override): ${error}`);
    await checkIntact(context, 'a forced write must land in a copy', [target, MARK], [witness, ZEROS]);

    const read: Argument[] = [
      'touch',
      target.address,
      1,
      'read',
      '|',
      'call',
      'pread64',
      reading,
      seen.address,
      LONG_BYTES,
      target.address,
    ];
    // A copy leaves a table of small pages behind, which only a new mapping is sure to remove.
    const round: Argument[] = [
      ...['call', 'mmap', zeros.address, zeros.bytes, 'PROT_READ', 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED', -1, 0, '|'],
      ...['call', 'madvise', zeros.address, zeros.bytes, 'MADV_HUGEPAGE', '|', ...read, '|'],
      ...['call', 'madvise', zeros.address, zeros.bytes, 'MADV_DONTNEED', '|', ...read],
    ];
    const writes = writer.background(writer.repeat(2n ** 62n, 'pwrite64', ...write));
    await writes.start;
    let [rounds, damage] = [0n, undefined as string | undefined];
    while (rounds < options.rounds && !damage) {
      const [done, found, isWriting] = await machine.batch([
        owner.op(['cycle', ROUNDS_PER_REQUEST, ...round]),
        damageIn(partOf(witness, thp.bytes - LONG_BYTES), ZEROS),
        writes.running,
      ]);
      // A write fails where it meets no mapping at all.
      if (!isWriting) await machine.batch([writes.finish, writes.start]);
      if (done.error) throw new SkipError(`cannot map and read the page: ${done.error}`);
      [rounds, damage] = [rounds + done.value, found];
    }
    await writer.stop();
    check.equal(
      'the huge zero page must stay clean in the race',
      damage ?? (await damageIn(witness, ZEROS)),
      undefined,
      { rounds },
    );
  },
});
