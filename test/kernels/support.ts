// Debian's real kernel, and what the tests of its other forms share. Importing it moves the cache to a test folder.
import fs from 'node:fs';
import path from 'node:path';
import t, { type Test } from 'tap';
import { helperBinary } from '../../lib/targets/helper-binary.ts';
import { type Arch, type GuestKernel, resolveKernel, staticBusybox } from '../../lib/kernels/index.ts';
import { DRIVERS } from './repack.ts';

export const notices: string[] = [];

export function resolve(spec: string, more: { arch?: Arch; modules?: string } = {}): Promise<GuestKernel> {
  return resolveKernel(spec, more.arch, (text) => notices.push(text), more.modules);
}

export const debian = await resolve('debian:6.1', { arch: 'x86_64' });
export const { release } = debian;
export const image = fs.readFileSync(debian.image);
export const modules = await debian.modules(DRIVERS);
export const busybox = await staticBusybox('x86_64', () => {});
const helper = await helperBinary('x86_64', () => {});

export const folder = t.testdir({ cache: { tunecheck: {} } });
fs.copyFileSync(helper, path.join(folder, 'cache/tunecheck', path.basename(helper)));
process.env.XDG_CACHE_HOME = path.join(folder, 'cache');
for (const name of ['REFRESH', 'UNPACK_LIMIT', 'DEBIAN_MIRROR', 'DEBIAN_KEYRING'])
  delete process.env[`TUNECHECK_${name}`];

export function moduleFiles(under: string): Record<string, Buffer> {
  return Object.fromEntries(modules.map(({ name, path }) => [`${under}/${name}.ko`, fs.readFileSync(path)]));
}

export async function isDebians(t: Test, kernel: GuestKernel, what = 'it'): Promise<void> {
  const contentsOf = (list: typeof modules): string =>
    list.map(({ name, path }) => name + fs.readFileSync(path, 'base64')).join();
  t.ok(fs.readFileSync(kernel.image).equals(image), `${what} has the image`);
  t.ok(contentsOf(await kernel.modules(DRIVERS)) === contentsOf(modules), `${what} has the modules`);
}

export async function refuses(
  t: Test,
  promise: Promise<unknown>,
  kind: typeof Error | (new () => Error),
  message: RegExp,
): Promise<void> {
  const error = await promise.then(
    () => undefined,
    (error: Error) => error,
  );
  t.type(error, kind);
  t.match(error?.message, message);
}

export function setEnv(t: Test, name: string, value: string): void {
  const before = process.env[name];
  t.teardown(() => void (before === undefined ? delete process.env[name] : (process.env[name] = before)));
  process.env[name] = value;
}
