// Debian's real kernel, packed again in each form that --kernel and --modules take. `make matrix` boots every one.
import fs from 'node:fs';
import { execa } from 'execa';
import t from 'tap';
import { UsageError } from '../../lib/base/errors.ts';
import { cacheDir } from '../../lib/base/paths.ts';
import { tunecheck } from '../support/cli.ts';
import { compressed, layOut, makeDeb, makeTar, repackers } from './repack.ts';
import {
  debian,
  folder,
  image,
  isDebians,
  moduleFiles,
  modules,
  refuses,
  release,
  resolve,
  setEnv,
} from './support.ts';

const packed = {};
for (const [form, pack] of Object.entries(await repackers(debian)))
  packed[form] = await pack(layOut(`${folder}/${form.replace(/\W/g, '-')}`, {}));
const beside = (form, name) => packed[form].kernel.replace(/[^/]+$/, name);

/** A folder with only these of a form's files. */
function only(form, ...names) {
  const alone = fs.mkdtempSync(`${folder}/alone-`);
  for (const name of names) fs.linkSync(beside(form, name), `${alone}/${name}`);
  return `${alone}/${names[0]}`;
}

t.test('each form gives the image and its modules, the second time without any tool', async (t) => {
  for (const round of ['cold', 'warm']) {
    if (round === 'warm') setEnv(t, 'PATH', folder);
    for (const [form, { kernel, modules }] of Object.entries(packed))
      await isDebians(t, await resolve(kernel, { modules }), `${form}, ${round},`);
  }
  t.notOk(fs.existsSync(beside('split Debian packages', 'image.ran')), 'no script has run');
});

t.test('with --modules the guest has its swap disk', async (t) => {
  const { kernel, modules } = packed['an image and modules.tar.xz'];
  const ran = await tunecheck([
    'run',
    '-c',
    'overcommit_memory',
    '--kernel',
    kernel,
    '--modules',
    modules,
    '--format',
    'pretty',
  ]);
  t.match(ran, { exitCode: 0, stdout: /128 MiB swap/ }, ran.all);
});

t.test('any package of a set stands for it, and so does its meta package', async (t) => {
  await isDebians(t, await resolve(beside('split Debian packages', 'modules')));
  await isDebians(t, await resolve(beside('RPMs', 'kernel')));
  const meta = { Package: 'linux-image-virtual', Version: '6.1.9.1', Depends: `linux-image-${release}` };
  await isDebians(t, await resolve(await makeDeb(beside('Ubuntu packages', 'meta'), meta)));
});

t.test('a missing sibling is named', async (t) => {
  const cases = [
    [only('split Debian packages', 'image', 'modules'), /no kernel image.*linux-binary-6\.1\S+ 6.1.9-1 beside/],
    [
      only('split Debian packages', 'binary', 'base'),
      /modules.*linux-modules-6\.1\S+ 6.1.9-1 beside it, or give --modules/,
    ],
    [only('Ubuntu packages', 'modules'), /no kernel image.*linux-image-6\.1/],
    [only('Ubuntu packages', 'meta'), /no kernel image.*linux-image-6\.1/],
    [only('RPMs', 'kernel-core', 'kernel-modules'), /kernel-modules-core 6.1.9-1.fc38 beside/],
    [only('RPMs', 'kernel-modules'), /no kernel image.*kernel-core 6.1.9-1.fc38 beside/],
  ];
  for (const [file, message] of cases) await refuses(t, resolve(file), UsageError, message);

  const alone = only('Ubuntu packages', 'image');
  await makeDeb(`${alone}-older`, { Package: `linux-modules-${release}`, Version: '6.1.8-1' });
  await refuses(t, resolve(alone), UsageError, /linux-modules-.*the one there is 6.1.8-1/);
  await isDebians(t, await resolve(alone, { modules: beside('Ubuntu packages', 'modules') }));
});

t.test('--modules takes each level of a folder, and names what is wrong', async (t) => {
  const root = layOut(`${folder}/levels`, moduleFiles(`lib/modules/${release}/kernel`));
  for (const level of ['', '/lib', '/lib/modules', `/lib/modules/${release}`])
    await isDebians(t, await resolve(debian.image, { modules: root + level }));

  const other = fs.readFileSync(modules[0].path, 'latin1').replace('vermagic=6', 'vermagic=5');
  const cases = [
    [layOut(`${folder}/other`, moduleFiles('lib/modules/6.6.6')), /modules of 6.6.6, but the kernel is 6\.1/],
    [
      await makeTar(`${folder}/other.tar`, moduleFiles('lib/modules/6.6.6')),
      /modules of 6.6.6, but the kernel is 6\.1/,
    ],
    [layOut(`${folder}/flat`, { 'a.ko': Buffer.from(other, 'latin1') }), /modules of 5\.1.*but the kernel is 6\.1/],
    [layOut(`${folder}/empty`, {}), /holds no kernel modules/],
    [layOut(`${folder}/junk`, { 'a.ko': 'junk' }), /is no kernel module/],
    [debian.image, /is no archive/],
    [`${folder}/absent`, /--modules .*no such file/],
  ];
  for (const [modules, message] of cases) await refuses(t, resolve(debian.image, { modules }), UsageError, message);
  await refuses(t, resolve(`${folder}/other.tar`), UsageError, /give it as --modules/);
});

t.test('an archive cannot write or read outside its folder', async (t) => {
  const outside = layOut(`${folder}/outside`, { vmlinuz: image });
  const source = layOut(`${folder}/source`, { file: 'x' });
  fs.symlinkSync(outside, `${source}/link`);
  fs.symlinkSync(`${outside}/vmlinuz`, `${source}/vmlinuz`);
  const cases = {
    up: [`${'../'.repeat(20)}${outside}/new`, ['file'], /cannot unpack/],
    absolute: [`${outside}/new`, ['file'], /holds no kernel image/],
    'through-link': ['link/new', ['link', 'file'], /cannot unpack/],
    'image-link': ['file', ['vmlinuz'], /holds no kernel image/],
  };
  for (const [name, [to, members, message]] of Object.entries(cases)) {
    await execa('tar', ['-cPf', `${folder}/${name}`, `--transform=s|^file$|${to}|`, '-C', source, ...members]);
    await refuses(t, resolve(`${folder}/${name}`), UsageError, message);
  }
  t.strictSame(fs.readdirSync(outside), ['vmlinuz']);
});

t.test('what unpacks past the limit, or is cut short, is refused and leaves nothing', async (t) => {
  const whole = fs.readFileSync(packed['an Arch package'].kernel);
  layOut(folder, {
    cut: whole.subarray(0, 2 ** 20),
    'cut-rpm': fs.readFileSync(beside('RPMs', 'kernel-core')).subarray(0, 200),
  });
  for (const name of ['cut', 'cut-rpm']) await refuses(t, resolve(`${folder}/${name}`), UsageError, /cannot unpack/);

  setEnv(t, 'TUNECHECK_UNPACK_LIMIT', '1M');
  const zeros = Buffer.alloc(2 ** 22);
  const many = Object.fromEntries(Array.from({ length: 300 }, (_, index) => [index, '']));
  fs.truncateSync(`${layOut(`${folder}/holes`, { file: '' })}/file`, 2 ** 22);
  await execa('tar', ['-cSf', `${folder}/sparse`, '-C', `${folder}/holes`, 'file']);
  const files = [
    await makeTar(`${folder}/large`, { zeros }, '-z'),
    await makeTar(`${folder}/many`, many),
    `${folder}/sparse`,
    `${layOut(folder, { zeros: await compressed('xz', zeros) })}/zeros`,
  ];
  for (const file of files) await refuses(t, resolve(file), UsageError, /more than 1 MiB.*TUNECHECK_UNPACK_LIMIT/);
  t.strictSame(fs.readdirSync(cacheDir('partial')), []);
});
