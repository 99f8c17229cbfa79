// Random sysctl.d trees, over few enough keys and file names that they collide all the time.
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';

export const FOLDERS = ['etc', 'run', 'usr/local/lib', 'usr/lib'].map((parent) => `${parent}/sysctl.d`);
/** An interface beside `lo`. The dot is there to be escaped. */
export const INTERFACE = 'v0.7';

const SWITCH = ['0', '1', '2'];
const PER_INTERFACE = ['rp_filter', 'forwarding', 'accept_redirects'];

/** Good and bad values, by path below /proc/sys. None can hurt the guest. */
export const VALUES: Record<string, string[]> = {
  'vm/swappiness': ['1', '60', '200', '201', '0x10', '010', '"5"', '7 # seven', ''],
  'vm/dirty_ratio': ['0', '10', '20', '101'],
  'vm/dirty_bytes': ['0', '1', '67108864', '64M'],
  'vm/overcommit_ratio': ['0', '50', '80'],
  'vm/overcommit_kbytes': ['0', '500000'],
  'fs/pipe-max-size': ['100000', '1048576'],
  'fs/inotify/max_user_instances': ['128', '256'],
  'user/max_inotify_instances': ['128', '512'],
  'kernel/core_pattern': ['core', 'a=b ; c', '"quoted"', '|/bin/false %p', ''],
  'kernel/sem': ['250 32000 100 128', '250\t32000   32 128', '300', '1 2 3 4 5'],
  'net/ipv4/tcp_rmem': ['4096 87380 16777216', '8192 # small', '4096,8192,16384'],
  'net/ipv4/ip_forward': ['0', '1'],
  ...Object.fromEntries(
    ['all', 'default', 'lo', INTERFACE].flatMap((device) =>
      PER_INTERFACE.map((file) => [`net/ipv4/conf/${device}/${file}`, SWITCH]),
    ),
  ),
};

const GLOBS = ['*', 'l?', '[ad]*', '[!l]*', 'v*.7', '{all,lo}'].flatMap((device) =>
  [...PER_INTERFACE, 'rp_*'].map((file) => `net/ipv4/conf/${device}/${file}`),
);
const OTHERS = [...GLOBS, 'vm/swap*', 'vm/no_such_key'];

const dotted = (key: string): string => key.replace(/[./]/g, (sign) => (sign === '/' ? '.' : '/'));
const blank = fc.constantFrom('', '', ' ', '\t', '  ');
const spelling = fc.constantFrom(dotted, dotted, String, (key: string) => `/${key.replace('/', '//')}`);

const choice = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom(...Object.keys(VALUES).slice(0, 12)) },
  { weight: 2, arbitrary: fc.constantFrom(...Object.keys(VALUES)) },
  { weight: 1, arbitrary: fc.constantFrom(...OTHERS) },
);

const line = choice.chain((key) =>
  fc
    .tuple(spelling, fc.constantFrom(...(VALUES[key] ?? SWITCH)), blank, blank, blank, fc.nat(15))
    .map(([spell, value, a, b, c, form]) => {
      const assignment = `${spell(key)}${b}=${c}${value}${a}`;
      const odd = [`#${assignment}`, `;${assignment}`, `-${spell(key)}`, `-${assignment}`, `- ${assignment}`];
      return a + (odd[form] ?? assignment);
    }),
);

const content = fc
  .tuple(fc.array(line, { maxLength: 10, size: 'max' }), fc.constantFrom('\n', '\n', '\r\n'), fc.boolean())
  .map(([lines, end, isEnded]) => lines.join(end) + (isEnded ? end : ''));

const NAMES = [
  '10-a.conf',
  '10-b.conf',
  '9.conf',
  '99-z.conf',
  'B.conf',
  'a.conf',
  '.hidden.conf',
  'a.conf.bak',
  'README',
];
const KINDS = ['plain', 'plain', 'plain', 'plain', 'mask', 'absolute link', 'relative link', 'dangling link'] as const;

export const tree = fc.array(
  fc.record({
    folder: fc.constantFrom(...FOLDERS),
    name: fc.constantFrom(...NAMES),
    kind: fc.constantFrom(...KINDS),
    content,
  }),
  { minLength: 2, maxLength: 14, size: 'max' },
);

export type Tree = typeof tree extends fc.Arbitrary<infer T> ? T : never;

/** The files that links lead to are in `srv`. */
export function writeTree(root: string, files: Tree): void {
  for (const folder of [...FOLDERS, 'srv']) fs.mkdirSync(path.join(root, folder), { recursive: true });
  for (const [at, { folder, name, kind, content }] of files.entries()) {
    const file = path.join(root, folder, name);
    const links = {
      mask: '/dev/null',
      'absolute link': `/srv/${at}`,
      'relative link': path.relative(folder, `srv/${at}`),
      'dangling link': '/srv/none',
    };
    fs.rmSync(file, { force: true });
    fs.writeFileSync(kind === 'plain' ? file : path.join(root, `srv/${at}`), content);
    if (kind !== 'plain') fs.symlinkSync(links[kind], file);
  }
}
