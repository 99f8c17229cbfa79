// One page of a guest's disk that is made dirty, and watched until the disk has it.
import type { Context, Step } from '../../../lib/index.ts';
import { openFile } from './disk.ts';
import { clock, PATIENCE_MS, sectorsWritten, settle, waitFor } from './flusher.ts';

export interface DirtyPage {
  /** When it was dirtied, by the machine's clock, or a moment before. */
  since: number;
  isWritten: Step<boolean>;
  /** Whether it is still dirty once every flusher that was woken has done its work. */
  stays(): Promise<boolean>;
  /** When it was first seen written, or undefined if that never comes. */
  written(): Promise<number | undefined>;
  /** Has the disk do something else: read a page that is not cached. */
  readOther: Step<unknown>;
  /** The last close cleans the disk's inode, whose age would else be that of this page. */
  close: Step<unknown>;
}

/** Opens a clean disk. The function that it gives dirties the page. */
export async function openPage(context: Context, disk: string): Promise<() => Promise<DirtyPage>> {
  const { machine } = context;
  const page = machine.pageBytes;
  const worker = await machine.worker();
  const file = await openFile(machine, worker, disk, page);
  return async () => {
    const [before, since] = await machine.batch([
      sectorsWritten(machine, disk),
      clock(machine),
      file.write({ offset: 0n, pages: 1n }),
    ]);
    const isWritten = sectorsWritten(machine, disk).map((sectors) => sectors > before);
    return {
      since,
      isWritten,
      stays: () => settle(context).then(async () => !(await isWritten)),
      written: () => waitFor(machine, isWritten, PATIENCE_MS),
      readOther: file.read({ offset: 1024n * page, pages: 1n }),
      close: worker.stop(),
    };
  };
}

/** Dirties a page of a clean disk, on an idle machine. */
export async function dirtyPage(context: Context, disk: string): Promise<DirtyPage> {
  const dirty = await openPage(context, disk);
  await settle(context);
  return dirty();
}

/** Turns periodic writeback off, and ends the round that may still be planned: `sync` runs the flusher in its place. */
export async function cancelRounds(context: Context, disk: string): Promise<void> {
  const { mem, machine } = context;
  await mem.set('dirty_writeback_centisecs', 0);
  const page = await dirtyPage(context, disk);
  await machine.batch([machine.call('sync'), page.close]);
}
