import { whyNoRoot } from '../api/needs.ts';
import { EXIT, SetupError, UsageError } from '../base/errors.ts';
import { describeStuck, describeUndo } from '../catalogue/undone.ts';
import { withSession } from './session.ts';

export async function restore(target = 'local'): Promise<number> {
  if (target === 'vm') throw new UsageError('a VM is thrown away, so it needs no restoring: give local or ssh://');
  return withSession({ target }, (session) => {
    const { isRoot, recordError } = session.identity;
    if (!isRoot) throw new SetupError(`only root can read the restore record: ${whyNoRoot(session.helper)}`);
    if (recordError) throw new SetupError(`cannot open the restore record in /run/tunecheck: ${recordError}`);
    const notes = session.takeUndone();
    for (const note of notes) if (!note.error) console.log(`restored: ${describeUndo(note)}`);
    if (notes.length === 0) console.log('nothing to restore');

    const stuck = notes.filter(({ error }) => error).map(describeStuck);
    if (stuck.length === 0) return Promise.resolve(EXIT.ok);
    throw new SetupError(
      [...stuck, 'Mend the cause and try again, or delete /run/tunecheck/restore to give up.'].join('\n'),
    );
  });
}
