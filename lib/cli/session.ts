import { describeStuck, describeUndo } from '../catalogue/undone.ts';
import { Session } from '../machine/session.ts';
import { createTarget } from '../targets/index.ts';
import type { MachineOptions } from '../targets/options.ts';
import { tell } from './tell.ts';

/** For a command that looks at one machine and runs no test. */
export async function withSession<T>(options: MachineOptions, use: (session: Session) => Promise<T>): Promise<T> {
  const target = await createTarget(options, { needsShell: false }, { notify: tell, console: () => {} });
  const session = new Session(target, tell);
  await session.open(new AbortController().signal);
  try {
    return await use(session);
  } finally {
    await session.close();
    // Starting a helper replays what an earlier one left.
    for (const note of session.takeUndone()) tell(note.error ? describeStuck(note) : `undone: ${describeUndo(note)}`);
  }
}
