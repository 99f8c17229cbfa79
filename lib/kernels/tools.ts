// The outside programs that fetch and unpack kernels. With a warm cache none runs, and execa is not loaded.
import { SetupError, UsageError } from '../base/errors.ts';
import { formatBytes, parseBytes } from '../base/units.ts';
import type { Compression } from './formats.ts';

const PROVIDERS: Record<string, string> = {
  xz: 'xz-utils',
  lzma: 'xz-utils',
  'dpkg-deb': 'dpkg',
  bsdtar: 'libarchive-tools (Fedora: bsdtar)',
};

/** For what is held in memory: an image, a module or an initramfs. */
const MOST_OUTPUT_BYTES = 2 ** 30;

/** How much one archive may unpack to. Modules with debug information take some gigabytes. */
export function unpackLimit(): number {
  return parseBytes(process.env.TUNECHECK_UNPACK_LIMIT || '8G', 'TUNECHECK_UNPACK_LIMIT');
}

export function tooLarge(label: string, limit: number): UsageError {
  const cure = limit === unpackLimit() ? ' If it is sound, raise TUNECHECK_UNPACK_LIMIT.' : '';
  return new UsageError(`${label} unpacks to more than ${formatBytes(limit)}, and is refused.${cure}`);
}

export const TOOL_OPTIONS = { env: { LC_ALL: 'C', TAR_OPTIONS: '' }, reject: false } as const;

export function requireStarted(program: string, { code }: { code?: string }): void {
  if (code !== 'ENOENT' && code !== 'EACCES') return;
  const cure = program.startsWith('apt')
    ? 'Downloads need Debian or Ubuntu; elsewhere give --kernel a file, and put a static busybox on PATH'
    : `Install the package ${PROVIDERS[program] ?? program}`;
  throw new SetupError(`${program} is not installed${code === 'EACCES' ? ', or cannot be run' : ''}. ${cure}.`);
}

interface Options {
  cwd?: string;
  input?: Uint8Array;
  maxBuffer?: number;
}

export interface ToolResult {
  failed: boolean;
  overflowed: boolean;
  output: Buffer;
  complaints: string;
}

/** Throws only when the program is not installed. */
export async function runTool(program: string, args: string[], options: Options = {}): Promise<ToolResult> {
  const { execa } = await import('execa');
  const result = await execa(program, args, {
    maxBuffer: MOST_OUTPUT_BYTES,
    ...options,
    ...TOOL_OPTIONS,
    encoding: 'buffer',
    stripFinalNewline: false,
  });
  requireStarted(program, result);
  const said = Buffer.from(result.stderr ?? []).toString();
  return {
    failed: result.failed,
    overflowed: result.isMaxBuffer,
    output: Buffer.from(result.stdout ?? []),
    complaints: said.trim() || (result.shortMessage ?? ''),
  };
}

/** As far as it can be read: gzip and zstd pass on what follows their own data. */
export async function decompressStart(program: Compression, input: Uint8Array, label: string): Promise<ToolResult> {
  const maxBuffer = Math.min(unpackLimit(), MOST_OUTPUT_BYTES);
  const result = await runTool(program, ['-dcf'], { input, maxBuffer });
  if (result.overflowed) throw tooLarge(label, maxBuffer);
  return result;
}

export async function decompress(program: Compression, input: Uint8Array, label: string): Promise<Buffer> {
  const { failed, output, complaints } = await decompressStart(program, input, label);
  if (failed) throw new UsageError(`cannot decompress ${label}; copy or build it again: ${complaints}`);
  return output;
}
