// Trouble that comes from the machine that tunecheck is started on.
import { isSystemError, SetupError, UsageError } from '../base/errors.ts';
import { cacheDir, workingFolder } from '../base/paths.ts';

/** A umask may hide our files from others, but we must be able to use them ourselves. */
export function keepOwnAccess(): void {
  process.umask(process.umask(0o077) & 0o077);
}

function cureFor({ path: file }: NodeJS.ErrnoException): string[] {
  try {
    if (file?.startsWith(cacheDir()))
      return [`Set XDG_CACHE_HOME to a writable folder, or delete ${cacheDir()} if it is damaged.`];
  } catch {
    // There is no cache to blame.
  }
  return [];
}

/** The lines to print for an error that ends a command. Only a bug of ours comes with its stack. */
export function describeFailure(error: unknown): string[] {
  if (!(error instanceof Error)) return [String(error)];
  const expected = error instanceof UsageError || error instanceof SetupError || isSystemError(error);
  return [
    ...(expected ? error.message : `${error.stack}`).split('\n'),
    ...(isSystemError(error) ? cureFor(error) : []),
    ...(workingFolder() ? [] : ['The working folder is deleted or cannot be entered, so relative paths lead nowhere.']),
  ];
}
