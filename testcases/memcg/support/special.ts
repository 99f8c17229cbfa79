// Memory that takes more than a mapping: transparent huge pages, and the kernel's own.
import { formatBytes, output, SkipError, type Worker } from '../../../lib/index.ts';
import { disruptive } from '../../support/bystanders.ts';
import { max } from '../../support/numbers.ts';
import type { Group } from './group.ts';
import { Load, prepare } from './load.ts';
import { type Stage, UNIT } from './stage.ts';

const HUGE = '/sys/kernel/mm/transparent_hugepage';
const LARGEST_HUGE_PAGE = 4n * UNIT;

/** An aligned load of at least so many pages, not filled, that asks for huge pages. The kernel need not have any. */
export async function prepareHuge(stage: Stage, group: Group, least: bigint): Promise<Load> {
  const { mem, machine, allowDisruptive } = stage.context;
  if (!(await machine.exists(`${HUGE}/hpage_pmd_size`)))
    throw new SkipError('the kernel has no transparent huge pages (CONFIG_TRANSPARENT_HUGEPAGE)');
  const hugeBytes = await machine.number(`${HUGE}/hpage_pmd_size`);
  const huge = hugeBytes / machine.pageBytes;
  if (huge > LARGEST_HUGE_PAGE)
    throw new SkipError(`a huge page of ${formatBytes(hugeBytes)} is too large for the test`);
  if ((await mem.get_sys_choice(`${HUGE}/enabled`)) === 'never') {
    if (!allowDisruptive) throw new SkipError(disruptive('would turn on transparent huge pages for other programs'));
    await mem.set(`${HUGE}/enabled`, 'madvise');
  }
  const pages = max((least + huge - 1n) / huge, 1n) * huge;
  const { worker, address } = await prepare(stage, group, 'anonymous', pages + huge);
  const start = address + hugeBytes - (address % hugeBytes);
  await machine.batch([
    worker.must('prctl', 'PR_SET_THP_DISABLE', 0, 0, 0, 0),
    worker.must('madvise', start, pages * machine.pageBytes, 'MADV_HUGEPAGE'),
  ]);
  return new Load(machine, worker, 'anonymous', pages, [start, -1n]);
}

/** A pipe of so many pages, not filled. They are the kernel's, and charged to the writer. */
export async function preparePipe(
  stage: Stage,
  worker: Worker,
  pages: bigint,
): Promise<Pick<Load, 'worker' | 'fill' | 'release'>> {
  const { machine } = stage.context;
  const [commandLine, { data }] = await machine.batch([
    machine.tryRead('/proc/cmdline'),
    worker.call('pipe2', output(8), 'O_NONBLOCK'),
  ]);
  if (/\bcgroup\.memory=\S*nokmem/.test(commandLine.data.toString()))
    throw new SkipError("the kernel's own memory is not charged: boot without cgroup.memory=nokmem");
  const [out = -1, fd = -1] = machine.readInts(data);
  const { error } = await worker.call('fcntl', fd, 'F_SETPIPE_SZ', pages * machine.pageBytes);
  if (error) throw new SkipError(`cannot make a pipe of ${pages} pages: ${error}`);
  return {
    worker,
    fill: () => worker.repeat(pages, 'write', fd, output(Number(machine.pageBytes), true), machine.pageBytes),
    release: () => machine.batch([out, fd].map((end) => worker.must('close', end))),
  };
}
