import { type Machine, SkipError, text } from '../../lib/index.ts';

/**
 * A folder that any user may pass through, inside one that only root can enter. Workers change into it before they
 * drop privilege, and the machine's real users can never reach the world-writable things that a test puts there.
 */
export async function hiddenFolder(machine: Machine): Promise<string> {
  // A file system of its own has room for cores, and links and FIFOs whatever the options of /tmp.
  const outer = await machine.mount('tmpfs', 'mode=700').catch((error: unknown) => {
    if (error instanceof SkipError) return machine.tempDir();
    throw error;
  });
  const inner = `${outer}/in`;
  await machine.batch([
    machine.must('fchmodat', 'AT_FDCWD', text(outer), 0o700),
    machine.must('mkdirat', 'AT_FDCWD', text(inner), 0),
    machine.must('fchmodat', 'AT_FDCWD', text(inner), 0o755),
  ]);
  return inner;
}
