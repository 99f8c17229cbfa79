// A guest with nothing of tunecheck in it, on the same emulated board, CPUs, memory and kernel as ours.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import tmp from 'tmp';
import { type GuestKernel, staticBusybox } from '../../lib/kernels/index.ts';
import { Cpio } from '../../lib/targets/vm/cpio.ts';
import { DEFAULT_SWAP_BYTES } from '../../lib/targets/vm/index.ts';
import { sharedLibraries } from '../../lib/targets/vm/ltp-disk.ts';
import { findQemu, machineArguments } from '../../lib/targets/vm/qemu.ts';
import { namelessFile } from '../../lib/targets/vm/scratch.ts';

const SHAPE = { arch: 'x86_64', memoryBytes: 512 * 2 ** 20, cpus: 2, numaNodes: 1 } as const;

/** Boots, and gives the console's text once the guest has ended. */
export type Boot = () => Promise<string>;

function bootOf(kernel: GuestKernel, fill: (archive: Cpio) => void, { swapBytes = 0, append = '', shape = {} }): Boot {
  const initramfs = namelessFile();
  const archive = new Cpio(initramfs);
  archive.device('/dev/console', 5, 1);
  fill(archive);
  archive.end();
  const args = [...machineArguments({ ...SHAPE, ...shape, append }, kernel.image, false), '-initrd', '/dev/fd/3'];
  if (swapBytes) args.push('-drive', 'if=virtio,format=raw,cache=unsafe,file=/dev/fd/4');
  const stdio = ['ignore', 'pipe', 'inherit', initramfs, namelessFile(swapBytes)] as unknown as [
    'ignore',
    'pipe',
    'inherit',
  ];
  return async () => (await execa(findQemu('x86_64'), args, { stdio })).stdout;
}

/** Adds an init that ends the guest if these C statements return 0, and else panics it. */
async function compileInit(statements: string): Promise<(archive: Cpio) => void> {
  const headers = ['fcntl', 'unistd', 'sys/mount', 'sys/reboot', 'sys/swap', 'sys/syscall'];
  const input = [
    ...headers.map((name) => `#include <${name}.h>`),
    `static int work(void) { ${statements} }`,
    'int main(void) { return work() || reboot(RB_AUTOBOOT); }',
  ].join('\n');
  const init = tmp.fileSync({ discardDescriptor: true });
  await execa('cc', ['-static', '-s', '-x', 'c', '-o', init.name, '-'], { input });
  const program = fs.readFileSync(init.name);
  init.removeCallback();
  return (archive) => archive.file('/init', program, 0o755);
}

/** Its init only powers off. */
export async function emptyGuest(kernel: GuestKernel, append = ''): Promise<Boot> {
  return bootOf(kernel, await compileInit('return 0;'), { append });
}

/** Its init loads the disk's driver, turns swap on and powers off: the least that gives a test the default guest. */
export async function swapGuest(kernel: GuestKernel, append: string): Promise<Boot> {
  const modules = await kernel.modules(['virtio_pci', 'virtio_blk']);
  const addInit = await compileInit(`
    mount("dev", "/dev", "devtmpfs", 0, 0);
    ${modules.map((_, at) => `syscall(SYS_finit_module, open("/${at}", O_RDONLY), "", 0);`).join('\n')}
    int disk = open("/dev/vda", O_WRONLY), header[] = { 1, ${DEFAULT_SWAP_BYTES} / 4096 - 1 };
    pwrite(disk, header, sizeof(header), 1024);
    pwrite(disk, "SWAPSPACE2", 10, 4096 - 10);
    return close(disk) || swapon("/dev/vda", 0);`);
  const fill = (archive: Cpio): void => {
    addInit(archive);
    modules.forEach((module, at) => archive.copy(`/${at}`, module.path));
  };
  const boot = bootOf(kernel, fill, { swapBytes: DEFAULT_SWAP_BYTES, append });
  const output = await boot();
  if (output.includes('Kernel panic')) throw new Error(`the guest could not turn swap on:\n${output}`);
  return boot;
}

/** Its init runs LTP's own programs one after the other, with this much swap, and prints `status CODE` after each. */
export async function ltpGuest(
  kernel: GuestKernel,
  ltpRoot: string,
  commands: string[],
  swapBytes: number,
  shape: { memoryBytes?: number; numaNodes?: number } = {},
): Promise<Boot> {
  const programs = commands.map((command) => path.join(ltpRoot, 'testcases/bin', command.split(' ')[0]!));
  const libraries = await sharedLibraries(programs);
  const modules = await kernel.modules(['virtio_pci', 'virtio_blk']);
  const busybox = await staticBusybox('x86_64', console.error);
  const script = [
    '#!/bin/busybox sh',
    '/bin/busybox --install -s /bin; export PATH=/bin:/ltp LTP_TIMEOUT_MUL=4 LTP_COLORIZE_OUTPUT=0; cd /ltp',
    'mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev; mkdir -m 1777 /dev/shm',
    ...modules.map(({ name }) => `insmod /${name}`),
    swapBytes ? 'mkswap /dev/vda >/dev/null; swapon /dev/vda' : '',
    ...commands.map((command) => `${command} >/dev/null 2>&1; echo "status $?"`),
    'stty sane; reboot -f', // stty waits until the console has drained
  ];
  const fill = (archive: Cpio): void => {
    for (const folder of ['/proc', '/sys', '/tmp']) archive.folder(folder, 0o1777);
    archive.file('/init', script.join('\n'), 0o755);
    archive.file('/etc/passwd', 'root:x:0:0::/:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n');
    archive.copy('/bin/busybox', busybox);
    for (const { name, path: file } of modules) archive.copy(`/${name}`, file);
    for (const program of programs) archive.copy(`/ltp/${path.basename(program)}`, program);
    // LTP reads the kernel's options from there.
    if (kernel.config) archive.copy(`/boot/config-${kernel.release}`, kernel.config);
    for (const library of libraries) archive.copy(library, library);
  };
  return bootOf(kernel, fill, { swapBytes, shape });
}

export function statusesIn(console: string): number[] {
  return [...console.matchAll(/status (\d+)/g)].map(([, code]) => Number(code));
}
