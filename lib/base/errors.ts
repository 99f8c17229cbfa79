/** Bad usage or a bad input file, found before anything was touched: exit 2. */
export class UsageError extends Error {}

/** The run cannot start or go on. The message names the cause and the cure: exit 3. */
export class SetupError extends Error {}

/** The test cannot do its job. The library throws it, and so may a testcase. */
export class BrokenError extends Error {
  override readonly name = 'BrokenError';
}

/** The test does not apply to this machine. The message is the reason. */
export class SkipError extends Error {
  override readonly name = 'SkipError';
}

/** The test does apply, but we have no root or may not write. It skips, and the run is incomplete. */
export class DeniedError extends SkipError {
  /** The cause and the cure, in the same words for every test on the machine. */
  readonly denied: string;

  constructor(reason: string, denied: string) {
    super(reason);
    this.denied = denied;
  }
}

export const EXIT = { ok: 0, failed: 1, usage: 2, incomplete: 3, nothingChecked: 4, interrupted: 130 } as const;

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A system call of this machine failed: the message has the errno, the call and the path. */
export function isSystemError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && 'syscall' in error;
}

export function unwritable(file: string, cause: unknown): SetupError {
  return new SetupError(`cannot write ${JSON.stringify(file)}: ${messageOf(cause)}`, { cause });
}
