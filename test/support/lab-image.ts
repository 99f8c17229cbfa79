// The initramfs of a lab guest: busybox, a real sshd and sudo, Node, and tunecheck installed in /opt/tunecheck.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { fetchPackages } from '../../lib/kernels/apt.ts';
import { type GuestKernel, staticBusybox } from '../../lib/kernels/index.ts';
import { Cpio } from '../../lib/targets/vm/cpio.ts';
import { sharedLibraries } from '../../lib/targets/vm/ltp-disk.ts';
import { namelessFile } from '../../lib/targets/vm/scratch.ts';
import { layOut } from '../../scripts/layout.ts';

const TEXT_FILES = {
  '/etc/passwd': [
    'root:*:0:0::/root:/bin/sh',
    'sshd:*:100:100::/run/sshd:/bin/false',
    'admin:*:1000:1000::/tmp:/bin/sh',
    'guest:*:1001:1001::/tmp:/bin/sh',
    ...['notty', 'limited'].map((name, at) => `${name}:*:${1002 + at}:1001::/tmp:/bin/sh`),
    'nobody:*:65534:65534::/:/bin/false',
  ],
  '/etc/group': ['root:x:0:', 'nogroup:x:65534:'],
  '/etc/hosts': ['127.0.0.1 localhost (none)'],
  '/etc/sudoers': [
    'Defaults !pam_session, !pam_setcred, !pam_acct_mgmt, !fqdn',
    'admin ALL=(ALL) NOPASSWD: ALL',
    'Defaults:notty requiretty',
    'notty ALL=(ALL) NOPASSWD: ALL',
    'limited ALL=(ALL) NOPASSWD: /bin/true',
  ],
  '/etc/pam.d/other': [''],
  '/etc/banner': ['Authorised users only.'],
  // Noise on standard output, without a final newline, as careless login scripts make it.
  '/etc/ssh/noisy-login': ['printf "Welcome!\\ntunecheck"; exec sh -c "$SSH_ORIGINAL_COMMAND"'],
  '/etc/ssh/sshd_config': [
    ...['HostKey /etc/ssh/key', 'AuthorizedKeysFile /etc/ssh/key.pub', 'StrictModes no', 'LogLevel ERROR'],
    ...[
      'KexAlgorithms curve25519-sha256',
      'Match User admin',
      'Banner /etc/banner',
      'ForceCommand . /etc/ssh/noisy-login',
    ],
  ],
};

function filesBelow(folder: string): string[] {
  const names = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return names.filter((name) => fs.statSync(path.join(folder, name), { throwIfNoEntry: false })?.isFile());
}

/** Makes the key pair `key` in `dir`, which serves both the host and its users. Returns a nameless file. */
export async function buildLabImage(dir: string, kernel: GuestKernel, extras: Record<string, string>): Promise<number> {
  const key = path.join(dir, 'key');
  await execa('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key]);
  await layOut(path.join(dir, 'install'));
  const packages = await fetchPackages(['openssh-server', 'libwrap0', 'sudo'], 'x86_64');
  const unpacked = filesBelow(packages).filter(
    (name) => /^(usr\/)?(s?bin|lib|libexec)\//.test(name) && !/systemd/.test(name),
  );

  const files: Record<string, string> = {
    '/init': path.join(import.meta.dirname, 'lab-init.sh'),
    '/bin/busybox': await staticBusybox('x86_64', console.error),
    '/usr/bin/node': process.execPath,
    ...Object.fromEntries(unpacked.map((name) => [`/${name}`, path.join(packages, name)])),
  };
  for (const [to, from] of Object.entries({ '/opt/tunecheck': path.join(dir, 'install'), ...extras })) {
    if (fs.statSync(from).isFile()) files[to] = from;
    else for (const name of filesBelow(from)) files[`${to}/${name}`] = path.join(from, name);
  }
  const programs = Object.values(files).filter((file) => /\.so\b/.test(file) || fs.statSync(file).mode & 0o111);
  // ldd cannot follow a library that is unpacked but not installed, so each of those is asked about itself.
  for (const library of await sharedLibraries(programs)) files[library] ??= library;
  const modules = await kernel.modules(['virtio_pci', 'virtio_blk', 'virtio_net', 'ext4']);
  modules.forEach((module, at) => (files[`/modules/${10 + at}`] = module.path));

  const fd = namelessFile();
  const archive = new Cpio(fd);
  for (const folder of ['/proc', '/sys', '/tmp', '/var/tmp', '/run/sshd', '/run/sudo', '/root']) archive.folder(folder);
  archive.device('/dev/console', 5, 1);
  for (const [name, lines] of Object.entries(TEXT_FILES)) archive.file(name, `${lines.join('\n')}\n`);
  archive.file('/etc/ssh/key', fs.readFileSync(key), 0o600);
  archive.file('/etc/ssh/key.pub', fs.readFileSync(`${key}.pub`));
  archive.link('/usr/bin/tunecheck', '/opt/tunecheck/bin/tunecheck');
  for (const [name, source] of Object.entries(files)) archive.copy(name, source);
  archive.end();
  return fd;
}
