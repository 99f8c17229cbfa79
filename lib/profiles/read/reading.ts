// The state of reading a profile's files: what is wrong with them so far, and how near the limits they are.
import { UsageError } from '../../base/errors.ts';
import { isOddFile } from '../../base/files.ts';
import { collect, isWindowsText, MOST_BYTES, readBounded, type TextLine, textLines } from '../../inputs/text.ts';

const MOST_FILES = 1000;
const MOST_LINES = 10_000;
/** The kernel takes no more than a page in one write. */
export const MOST_LINE_BYTES = 4000;

export class Reading {
  /** Each as `file:line: cause`. */
  readonly problems: string[] = [];
  readonly warnings: string[] = [];
  #files = 0;
  #bytes = 0;
  #lines = 0;

  /** The lines of a file that are neither blank nor comments. Only a file that the user named may be a pipe. */
  lines(file: string, { label = file, mayBePipe = false } = {}): TextLine[] {
    if (++this.#files > MOST_FILES) throw new UsageError(`${label}: a profile is limited to 1,000 files`);
    const bytes = this.#attempt(() => {
      if (!mayBePipe && isOddFile(file)) throw new UsageError(`cannot read ${label}: it is no plain file`);
      return readBounded(file);
    });
    if (!bytes) return [];
    if ((this.#bytes += bytes.length) > MOST_BYTES) throw new UsageError(`${label}: a profile is limited to 16 MB`);
    const lines = this.#attempt(() => textLines(bytes, label, /^[#;]/)) ?? [];
    if ((this.#lines += lines.length) > MOST_LINES)
      throw new UsageError(`${label}: a profile is limited to 10,000 lines beside its comments`);
    if (lines.length > 0 && isWindowsText(bytes))
      this.warnings.push(
        `${label}: systemd, sysctl and tuned misread UTF-16 and a byte-order mark; deploy plain UTF-8`,
      );
    return this.each(lines, (line) => {
      if (Buffer.byteLength(line.text) <= MOST_LINE_BYTES) return line;
      throw new UsageError('the line is longer than the limit of 4,000 bytes');
    });
  }

  /** Hands each line to `read`. A UsageError becomes a problem of that line. */
  each<Line extends { where: string }, T>(lines: Line[], read: (line: Line) => T): T[] {
    const { entries, problems } = collect(lines, read);
    this.problems.push(...problems);
    return entries;
  }

  #attempt<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      this.problems.push(error.message);
      return undefined;
    }
  }
}
