// Keeps a live machine answering while a test exhausts its memory. A VM's helper needs no other process for that.
import { type Context, type Machine, text } from '../../lib/index.ts';
import { processIds } from './bystanders.ts';

type Scene = Pick<Context, 'mem' | 'machine'>;

/** The processes that carry the helper's words, such as sudo and sshd, nearest first and without init. */
async function carriers(machine: Machine): Promise<number[]> {
  const pids = [];
  for (let pid = await machine.number('/proc/self/status', 'PPid:'); pid > 1n;) {
    pids.push(Number(pid));
    pid = await machine.number(`/proc/${pid}/status`, 'PPid:');
  }
  return pids;
}

/** A path to each file that these processes run code from. */
async function programFiles(machine: Machine, pids: number[]): Promise<string[]> {
  const files = new Map<string, string>();
  for (const pid of pids) {
    const maps = (await machine.tryRead(`/proc/${pid}/maps`)).data.toString();
    for (const [, from, to, file] of maps.matchAll(/^0*(\w+)-0*(\w+) r-xp \w+ (\S+ [1-9]\d*) /gm))
      if (!files.has(file!)) files.set(file!, `/proc/${pid}/map_files/${from}-${to}`);
  }
  return [...files.values()];
}

/**
 * Else reclaim drops their code and each reads it back, with much more if the disk reads far ahead. That counts as
 * progress, so the machine can stall for minutes and no OOM kill comes.
 */
async function lockPrograms({ mem, machine }: Scene, first: number[]): Promise<void> {
  const worker = await machine.worker();
  await machine.write(`/proc/${worker.pid}/oom_score_adj`, '-1000');
  let budget = (await mem.meminfo()).bytes('MemTotal') / 4n;
  for (const path of await programFiles(machine, [...new Set([...first, ...(await processIds(machine))])])) {
    const file = worker.call('openat', 'AT_FDCWD', text(path), 'O_RDONLY');
    const [{ error }, { value: bytes }] = await machine.batch([file, worker.call('lseek', file, 0, 'SEEK_END')]);
    if (error) continue; // its process has ended
    const locking =
      bytes <= budget ? [worker.mmap(bytes, { prot: 'PROT_READ', flags: 'MAP_SHARED|MAP_LOCKED', fd: file })] : [];
    await machine.batch([...locking, worker.call('close', file)]);
    if (locking.length > 0) budget -= bytes;
  }
}

/** When swap runs low, systemd-oomd kills the whole cgroup that uses most of it. That would be the helper's own. */
async function stayOutOfSwap({ mem, machine }: Scene): Promise<void> {
  const [groups, mounts] = await machine.batch([
    machine.tryRead('/proc/self/cgroup'),
    machine.read('/proc/self/mounts'),
  ]);
  const [group, root] = [/^0::(.*)/m.exec(groups.data.toString())?.[1], /^\S+ (\S+) cgroup2 rw/m.exec(mounts)?.[1]];
  const limit = `${root}${group}/memory.swap.max`;
  if (root && group && (await machine.exists(limit))) await mem.trySet(limit, 0);
}

/** Lasts for the rest of the test. */
export async function holdLifeline(scene: Scene): Promise<void> {
  const { mem, machine } = scene;
  if (machine.kind === 'vm') return;
  const pids = await carriers(machine);
  await machine.batch(pids.map((pid) => mem.trySet(`/proc/${pid}/oom_score_adj`, -1000, { unlisted: true })));
  await stayOutOfSwap(scene);
  await lockPrograms(scene, pids);
}
