// Keeps two runs out of one result folder. Node has no flock, and a lock file would outlive the very kill that
// --resume is for. The name of an abstract socket is free again the moment its process ends.
import { statSync } from 'node:fs';
import { createServer } from 'node:net';
import { UsageError } from '../base/errors.ts';
import { quote } from '../base/units.ts';

/** Holds the folder until this process ends. Where it cannot be held at all, the run goes on unguarded. */
export async function lockFolder(dir: string): Promise<void> {
  if (process.platform !== 'linux') return;
  try {
    const { dev, ino, birthtimeNs } = statSync(dir, { bigint: true });
    // The time of birth tells a new folder from a deleted one whose inode it got.
    const name = `\0tunecheck-results-${dev}-${ino}-${birthtimeNs}`;
    const server = createServer((socket) => socket.destroy()).unref();
    await new Promise<void>((resolve, reject) => server.on('error', reject).listen(name, resolve));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') return;
    throw new UsageError(`another run is still writing to ${quote(dir)}: wait for it, or end it`);
  }
}
