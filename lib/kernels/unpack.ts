// Unpacks a package or a tarball with the system's tools. Each becomes a stream of tar, so that one count limits them
// all, and no package manager gets to run a script.
import fs from 'node:fs';
import path from 'node:path';
import { messageOf, SetupError, UsageError } from '../base/errors.ts';
import { fileDigest, remembered } from './cache.ts';
import { type Archive, archiveOf, BLOCK_BYTES, compressionOf, readHead, rpmHasPayload } from './formats.ts';
import { requireStarted, runTool, TOOL_OPTIONS, tooLarge, unpackLimit } from './tools.ts';

/** What a file or a folder takes on disk at least. An archive of empty ones must meet the limit too. */
const ENTRY_BYTES = 4096;

/** The command that writes the file's contents, uncompressed, to its output. */
function readerOf(file: string): [string, string[]] {
  const head = readHead(file);
  if (archiveOf(head) === 'deb') return ['dpkg-deb', ['--fsys-tarfile', file]];
  if (archiveOf(head) === 'rpm') return ['bsdtar', ['-cf', '-', `@${file}`]];
  const compression = archiveOf(head) ? undefined : compressionOf(head);
  // xz passes over a file that is a link, unless it is forced.
  return compression ? [compression, ['-dcf', file]] : ['cat', [file]];
}

/** Looks inside a compressed file, which may hold a tarball or an image. */
export async function archiveKind(file: string): Promise<Archive | undefined> {
  const head = readHead(file);
  if (archiveOf(head) || !compressionOf(head)) return archiveOf(head);
  const isTar = await remembered(`kind-${fileDigest(file)}`, async () => {
    const { output } = await runTool(...readerOf(file), { maxBuffer: 8 * BLOCK_BYTES });
    return archiveOf(output) === 'tar';
  });
  return isTar ? 'tar' : undefined;
}

/** Follows no link, and passes over devices and pipes. What the archive made unreadable is opened up. */
function plainFilesIn(folder: string): string[] {
  fs.chmodSync(folder, 0o700);
  return fs.readdirSync(folder, { withFileTypes: true }).flatMap((item) => {
    const file = path.join(folder, item.name);
    if (item.isDirectory()) return plainFilesIn(file);
    if (item.isFile()) fs.chmodSync(file, 0o644);
    return item.isFile() ? [file] : [];
  });
}

function damaged(label: string, cause: string): UsageError {
  return new UsageError(`cannot unpack ${label}; download or build it again:\n${cause}`);
}

/** tar keeps an archive inside its folder: it refuses `..`, drops a leading `/`, and writes through no link that leads out. */
async function extract(file: string, root: string, label: string): Promise<void> {
  const { execa } = await import('execa');
  const limit = unpackLimit();
  // bsdtar takes an RPM that ends within its headers for an empty one.
  if (archiveOf(readHead(file)) === 'rpm' && !rpmHasPayload(file)) throw damaged(label, 'it is cut short');
  const [program, args] = readerOf(file);
  const reader = execa(program, args, { ...TOOL_OPTIONS, stdin: 'ignore', buffer: { stdout: false } });
  const tar = execa('tar', ['-xvf', '-', '--no-same-owner', '--no-same-permissions'], {
    ...TOOL_OPTIONS,
    cwd: root,
    lines: { stdout: true },
    maxBuffer: { stdout: Math.ceil(limit / ENTRY_BYTES) },
  });
  let bytes = 0;
  reader.stdout.on('data', (chunk: Buffer) => (bytes += chunk.length) > limit && reader.stdout.destroy());
  reader.stdout.once('close', () => tar.stdin.end()).pipe(tar.stdin.on('error', () => {}));
  const unpacked = await tar;
  if (unpacked.failed) reader.stdout.destroy();
  else reader.stdout.resume(); // the padding, and a compressor's checksum
  const read = await reader;

  requireStarted(program, read);
  requireStarted('tar', unpacked);
  if (bytes > limit || unpacked.isMaxBuffer) throw tooLarge(label, limit);
  if (!read.failed && !unpacked.failed) return;
  const said = `${read.stderr}\n${unpacked.stderr}`.trim().split('\n').slice(0, 5).join('\n');
  if (/No space left|quota exceeded/.test(said))
    throw new SetupError(
      `the cache has no room to unpack ${label}: run \`tunecheck cache prune\`, or set XDG_CACHE_HOME`,
    );
  throw damaged(label, said || messageOf(read.shortMessage));
}

/** The archive's plain files. It gets a new folder in `scratch`, where no other archive can have laid a link. */
export async function unpack(file: string, scratch: string, label: string): Promise<string[]> {
  const root = fs.mkdtempSync(path.join(scratch, 'root-'));
  const [outcome] = await Promise.allSettled([extract(path.resolve(file), root, label)]);
  const files = plainFilesIn(root); // also after a failure, so that the folder can be removed
  if (outcome.status === 'rejected') throw outcome.reason;
  // A sparse file is small in the stream.
  if (files.reduce((sum, each) => sum + fs.statSync(each).size, 0) > unpackLimit())
    throw tooLarge(label, unpackLimit());
  return files;
}
