// The core dump of a process that holds many mappings.
import { type Context, SkipError, text, type Worker, WorkerDiedError } from '../../../lib/index.ts';
import { requireDisruptive } from '../../support/bystanders.ts';
import { hiddenFolder } from '../../support/folder.ts';

/** In the ELF header's 16 bits, this says that the count of segments is kept in a section header. */
const PN_XNUM = 0xffff;
const [E_PHNUM, E_SHNUM, HEADER_BYTES] = [56, 60, 64];
const FILTER = '/proc/self/coredump_filter';

export const CORE_PROMISE = 'the core dump of a process at the limit must count all its mappings';

/** Ends the worker. Its dump is cut short after the header, which is written once all mappings have been counted. */
export async function checkCore(context: Context, worker: Worker, mappings: bigint): Promise<void> {
  const { mem, machine, check } = context;
  requireDisruptive(context, "would send other programs' core dumps elsewhere");
  if (!(await machine.exists(FILTER))) throw new SkipError('the kernel writes no core dumps (CONFIG_ELF_CORE)');
  const folder = await hiddenFolder(machine);
  const [{ error }] = await machine.batch([
    worker.call('prlimit64', 0, 'RLIMIT_CORE', machine.longs(machine.pageBytes, machine.pageBytes), 0),
    worker.must('chdir', text(folder)),
  ]);
  if (error) throw new SkipError(`cannot lift the inherited ulimit -c: ${error}`);
  const settings = { 'kernel.core_pattern': 'core', 'kernel.core_uses_pid': 0 };
  await mem.under(settings, [worker.call('kill', worker.pid, 'SIGABRT')]).catch((death: unknown) => {
    if (!(death instanceof WorkerDiedError)) throw death;
  });

  const { data } = await machine.tryRead(`${folder}/core`, HEADER_BYTES);
  const half = (at: number): number => (data[5] === 2 ? data.readUInt16BE(at) : data.readUInt16LE(at));
  const [segments, sections] = data.length < HEADER_BYTES ? [0, 0] : [half(E_PHNUM), half(E_SHNUM)];
  // The notes take a segment too, and so may a gate page or an architecture's own data.
  const isCounted = segments === PN_XNUM ? sections === 1 : segments > mappings;
  check.that(CORE_PROMISE, isCounted, {
    mappings,
    expected: mappings + 1n < PN_XNUM ? `more than ${mappings} segments` : `${PN_XNUM} segments and 1 section`,
    found: data.length < HEADER_BYTES ? 'no core dump' : `${segments} segments and ${sections} sections`,
  });
}
