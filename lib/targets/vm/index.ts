// A throwaway QEMU guest whose first process is the helper.
import fs from 'node:fs';
import { type Duplex, PassThrough, Writable } from 'node:stream';
import { execa } from 'execa';
import { settlesWithin } from '../../base/patience.ts';
import { ARCHES } from '../../kernels/arch.ts';
import { archOfSpec, resolveKernel, SPARE_MODULES, staticBusybox } from '../../kernels/index.ts';
import { helperBinary } from '../helper-binary.ts';
import { x86LevelOf } from '../isa-level.ts';
import { archOption, type MachineOptions, vmShape } from '../options.ts';
import type { GuestLayout, Link, Target, Voice } from '../target.ts';
import { keepTail, lastLines, letNodeExit, TRANSPORT } from '../transport.ts';
import { buildInitramfs } from './initramfs.ts';
import { buildLtpDisk } from './ltp-disk.ts';
import { PLATFORMS } from './platforms.ts';
import { deviceArguments, FD, findQemu, machineArguments, whyNoKvm } from './qemu.ts';
import { namelessFile } from './scratch.ts';
import { withSecondTry } from './second-try.ts';

export const DEFAULT_SWAP_BYTES = 128 * 2 ** 20;
const SPARE_DISK_BYTES = 64 * 2 ** 30; // sparse
const SPARE_DISKS = 2;
/** Under emulation the ciphers' self-tests are a tenth of the boot. */
export const QUICK_BOOT = 'cryptomgr.notests';
const LTP_FOLDER = '/opt/ltp';

export interface VmOptions extends MachineOptions {
  ltpRoot?: string;
  needsShell: boolean;
  spareModules?: string[];
}

/**
 * Starts QEMU beside a watcher in their own process group. The watcher's read ends when the controller closes the
 * lifeline or dies, even by SIGKILL, and it then kills the group.
 */
export const WATCHED = `{ read -r _ <&${FD.lifeline}; kill -9 0; } >&- 2>&- ${FD.virtioPort}>&- ${FD.serialPort}>&- & exec "$@"`;

/** The guest picks one of the ports. The controller answers on the one that speaks. */
function eitherPort(ports: Duplex[]): { input: Writable; output: PassThrough } {
  let chosen: Duplex | undefined;
  const output = new PassThrough();
  for (const port of ports) port.once('data', () => (chosen = port)).pipe(output, { end: false });
  const input = new Writable({
    write(bytes: Buffer, _, done) {
      chosen?.write(bytes);
      done();
    },
  });
  return { input, output };
}

function boot(command: string[], files: number[], guest: GuestLayout, voice: Voice): Link {
  const stdio = ['ignore', 'pipe', 'pipe', 'pipe', 'pipe', 'pipe', ...files] as unknown as ['ignore', 'pipe', 'pipe'];
  const qemu = execa('sh', ['-c', WATCHED, 'qemu', ...command], { ...TRANSPORT, stdio });
  const socket = (fd: number): Duplex => (qemu.stdio as unknown as Duplex[])[fd]!;
  const { input, output } = eitherPort([socket(FD.virtioPort), socket(FD.serialPort)]);
  const tail = keepTail(qemu.stdout, qemu.stderr);
  qemu.stdout.on('data', voice.console);
  qemu.once('exit', () => socket(FD.lifeline).end());
  void qemu.then(() => output.end());
  letNodeExit(qemu);
  return {
    input,
    output,
    guest,
    lastWords: () => Promise.resolve(tail()),
    destroy: async () => {
      qemu.kill('SIGKILL');
      await settlesWithin(10, qemu);
    },
  };
}

/** Init was killed by SIGILL, or left with the code that lib/helper/entry.c gives for it. */
const ILLEGAL_INSTRUCTION = /Attempted to kill init! exitcode=0x0000(00[08]4|8400)/;

/** An s390x kernel that was built for more says so, and stops. */
const OLD_CPU = /requires more recent processor hardware/;

const CURES: [RegExp, string][] = [
  [
    ILLEGAL_INSTRUCTION,
    "The helper died of an illegal instruction: its C library was built for a newer CPU than the guest's.\n" +
      'Use KVM or a newer QEMU (AVX2 takes 7.2), or name a compiler with a plainer C library in ' +
      'TUNECHECK_CC_x86_64, TUNECHECK_CC_aarch64 and so on.',
  ],
  [/^qemu-system.*(allocate memory|guest memory)/m, 'Give the guest less with --memory.'],
  [/^qemu-system.*(SMP|CPUs)/m, 'Give the guest fewer CPUs with --cpus.'],
  [/\btunecheck: /, 'Build the kernel with the options named above.'],
  [
    /Out of memory|deadlocked on memory|Initramfs unpacking failed|initrd is too large/i,
    'Give the guest more --memory.',
  ],
  [/Unable to mount root|No working init/, 'The kernel needs CONFIG_BLK_DEV_INITRD and CONFIG_BINFMT_ELF.'],
  [/^$/, 'The kernel needs a serial console built in, and enough --memory to unpack itself.'],
];

function explainFailure(description: string, lastWords: string, timedOut: boolean, kvm: boolean): string {
  const cure = CURES.find(([symptom]) => symptom.test(lastWords))?.[1];
  return [
    `${description} did not boot${timedOut ? ' in time (TUNECHECK_BOOT_TIMEOUT sets the limit)' : ''}.`,
    lastWords ? `The console's last lines:\n${lastLines(lastWords, 40).replace(/^/gm, '  ')}` : 'The console is empty.',
    cure ?? 'Check --kernel and --append; --append ignore_loglevel shows the whole boot.',
    ...(kvm && timedOut ? ['If KVM is at fault, TUNECHECK_NO_KVM=1 boots without it.'] : []),
  ].join('\n');
}

export async function vmTarget(options: VmOptions, voice: Voice): Promise<Target> {
  const wanted = archOption(options.arch);
  const foreseen = archOfSpec(options.kernel, wanted);
  if (foreseen) findQemu(foreseen); // before a long download
  const kernel = await resolveKernel(options.kernel, wanted, voice.notify, options.modules);
  const { arch, swapBytes, ...sizes } = vmShape(options, kernel);
  const qemu = findQemu(arch);
  const kvm = !whyNoKvm(arch);
  const helper = await helperBinary(ARCHES[arch].machine, voice.notify);
  const ltp = options.ltpRoot === undefined ? undefined : await buildLtpDisk(options.ltpRoot);

  const bootDrivers = [`virtio_${PLATFORMS[arch].bus}`, 'virtio_console'];
  const bootModules = await kernel.modules(bootDrivers);
  const allModules = await kernel.modules([...bootDrivers, 'virtio_blk', ...(ltp ? ['ext4', 'loop'] : [])]);
  const diskModules = allModules.slice(bootModules.length).map(({ name, path }) => [`/modules/${name}`, path] as const);
  const files = Object.fromEntries([...diskModules, ...(ltp?.libraries ?? []).map((file) => [file, file] as const)]);
  const spareModules: GuestLayout['spareModules'] = {};
  for (const wanted of [...SPARE_MODULES, ...(options.spareModules ?? [])]) {
    const needed = await kernel.modules([wanted]);
    for (const { name, path } of needed) files[`/modules/${name}`] = path;
    spareModules[wanted] = needed.map(({ name }) => `/modules/${name}`);
  }
  // LTP's tests read the configuration, and not every kernel has /proc/config.gz.
  if (ltp && kernel.config) files[`/boot/config-${kernel.release}`] = kernel.config;
  if (options.needsShell) files['/bin/busybox'] = await staticBusybox(arch, voice.notify);
  const initramfs = buildInitramfs({ helper, bootModules: bootModules.map(({ path }) => path), files });
  voice.notify(`booting ${kernel.description} ${kvm ? 'with KVM' : 'under emulation'}`);

  const shape = { ...sizes, arch, append: kvm ? sizes.append : `${QUICK_BOOT} ${sizes.append}` };
  // Such a host's own kernel, busybox and LTP need as much as its C library does.
  let richerCpu = x86LevelOf(helper) > 2;

  function start(): Link {
    const disks: number[] = [];
    const attach = (fd: number): string => `/dev/vd${String.fromCharCode(96 + disks.push(fd))}`;
    const bytes = swapBytes ?? DEFAULT_SWAP_BYTES;
    const guest: GuestLayout = {
      diskModules: diskModules.map(([name]) => name),
      spareModules,
      // One page more, of any size, for the swap header.
      swap: bytes ? { device: attach(namelessFile(bytes + 2 ** 16)), bytes, required: !!swapBytes } : undefined,
      spareDisks: Array.from({ length: SPARE_DISKS }, () => attach(namelessFile(SPARE_DISK_BYTES))),
      ltp: ltp && { device: attach(ltp.fd), folder: LTP_FOLDER },
      hasBusybox: options.needsShell,
    };
    const link = boot(
      [qemu, ...machineArguments({ ...shape, richerCpu }, kernel.image, kvm), ...deviceArguments(arch, disks.length)],
      [initramfs, ...disks],
      guest,
      voice,
    );
    for (const fd of disks) if (fd !== ltp?.fd) fs.closeSync(fd);
    return link;
  }

  /** Not every C library says what it needs. */
  function startOnRicherCpu(lastWords: string): Link | undefined {
    if (kvm || richerCpu || ![ILLEGAL_INSTRUCTION, OLD_CPU].some((words) => words.test(lastWords))) return undefined;
    const who = OLD_CPU.test(lastWords) ? 'the kernel' : "the helper's C library";
    voice.notify(`booting again with more CPU features, which ${who} needs`);
    richerCpu = true;
    return start();
  }

  return {
    kind: 'vm',
    emulated: !kvm,
    disposable: true,
    ltpRoot: ltp && LTP_FOLDER,
    open: () => Promise.resolve(withSecondTry(start(), startOnRicherCpu)),
    explainFailure: (lastWords, timedOut) => explainFailure(kernel.description, lastWords, timedOut, kvm),
  };
}
