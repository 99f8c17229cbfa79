// The outside programs that fetch and unpack kernels. With a warm cache none runs, and execa is not loaded.
import { SetupError, UsageError } from '../base/errors.ts';

const PROVIDERS: Record<string, string> = { xz: 'xz-utils', 'dpkg-deb': 'dpkg', 'apt-get': 'apt', 'apt-cache': 'apt' };

interface Options {
  cwd?: string;
  input?: Uint8Array;
}

export interface ToolResult {
  failed: boolean;
  output: Buffer;
  complaints: string;
}

/** Throws only when the program is not installed. */
export async function runTool(program: string, args: string[], options: Options = {}): Promise<ToolResult> {
  const { execa } = await import('execa');
  const result = await execa(program, args, {
    ...options,
    env: { LC_ALL: 'C' },
    encoding: 'buffer',
    stripFinalNewline: false,
    maxBuffer: 2 ** 30,
    reject: false,
  });
  if (result.code === 'ENOENT' || result.code === 'EACCES') {
    const cure = program.startsWith('apt')
      ? 'Downloads need Debian or Ubuntu; elsewhere give --kernel an image, and put a static busybox on PATH'
      : `Install the package ${PROVIDERS[program] ?? program}`;
    throw new SetupError(
      `${program} is not installed${result.code === 'EACCES' ? ', or cannot be run' : ''}. ${cure}.`,
    );
  }
  return {
    failed: result.failed,
    output: Buffer.from(result.stdout ?? []),
    complaints:
      Buffer.from(result.stderr ?? [])
        .toString()
        .trim() ||
      (result.shortMessage ?? ''),
  };
}

/** `format` is `gzip`, `xz` or `zstd`. */
export async function decompress(format: string, input: Uint8Array, label: string): Promise<Buffer> {
  const { failed, output, complaints } = await runTool(format, ['-dc'], { input });
  if (failed) throw new UsageError(`cannot decompress ${label}; copy or build it again: ${complaints}`);
  return output;
}
