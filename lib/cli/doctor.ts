// `tunecheck doctor`: what this machine and a target can do, and the cure for what they cannot.
import os from 'node:os';
import { requireNeeds, whyNoRoot, whyReadOnly } from '../api/needs.ts';
import { EXIT, messageOf, SetupError, SkipError } from '../base/errors.ts';
import { formatBytes } from '../base/units.ts';
import { gatherFacts } from '../catalogue/facts.ts';
import { describeStuck } from '../catalogue/undone.ts';
import { type Arch, ARCH_NAMES, ARCHES } from '../kernels/arch.ts';
import { Machine } from '../machine/machine.ts';
import type { Session } from '../machine/session.ts';
import { printable } from '../reports/text.ts';
import { hasHelper, helperBinary } from '../targets/helper-binary.ts';
import { checkMachineOptions, type MachineOptions, vmShape } from '../targets/options.ts';
import { toolchain } from '../targets/toolchain.ts';
import { PLATFORMS } from '../targets/vm/platforms.ts';
import { findProgram, findQemu, whyNoKvm } from '../targets/vm/qemu.ts';
import { withSession } from './session.ts';
import { tell } from './tell.ts';
import { loadTestcases } from './testcases.ts';

function show(subject: string, fine: unknown, whenFine: string, cure: string): void {
  const lines = (fine ? whenFine : cure).split('\n').map(printable);
  console.log(`  ${fine ? 'ok     ' : 'missing'}  ${subject.padEnd(16)}  ${lines.join(`\n${' '.repeat(29)}`)}`);
}

async function attempt(subject: string, find: () => Promise<string> | string): Promise<void> {
  try {
    show(subject, true, await find(), '');
  } catch (error) {
    show(subject, false, '', messageOf(error));
  }
}

const PROGRAMS = [
  ['ssh', 'for --target ssh://', 'apt-get install openssh-client'],
  ['apt-get', 'for --kernel debian:SERIES_OR_SUITE', 'without it, give --kernel an image'],
  ['dpkg-deb', 'for --kernel FILE.deb', 'install dpkg, or give --kernel an image'],
  ['bsdtar', 'for --kernel FILE.rpm', 'apt-get install libarchive-tools'],
  ['xz', 'for packages and modules', 'apt-get install xz-utils'],
  ['zstd', 'for packages and modules', 'apt-get install zstd'],
  ['mke2fs', 'for --ltp-root with a VM', 'apt-get install e2fsprogs'],
] as const;

/** Without building a helper for each. */
function showOtherArch(arch: Arch): void {
  const [{ machine }, { qemu, debianPackage }] = [ARCHES[arch], PLATFORMS[arch]];
  const { compiler, packages } = toolchain(machine);
  const lacks = [
    ...(findProgram(qemu) ? [] : [{ program: qemu, packages: [debianPackage] }]),
    ...(hasHelper(machine) || findProgram(compiler) ? [] : [{ program: compiler, packages }]),
  ];
  const [programs, cure] = [lacks.map(({ program }) => program), lacks.flatMap(({ packages }) => packages)];
  const whenLacking = `its guests need ${programs.join(' and ')}: apt-get install ${cure.join(' ')}`;
  show(arch, lacks.length === 0, 'its guests can run too', whenLacking);
}

async function examineController(options: MachineOptions): Promise<void> {
  const { arch } = vmShape(options);
  console.log(`This machine (${os.machine()}, Node ${process.versions.node})`);
  await attempt('helper', () => helperBinary(ARCHES[arch].machine, tell));
  await attempt('QEMU', () => findQemu(arch));
  const noKvm = whyNoKvm(arch);
  show('KVM', !noKvm, 'guests run at full speed', `guests are emulated, which works but is slower; ${noKvm}`);
  for (const [name, use, cure] of PROGRAMS) show(name, findProgram(name), use, `${use}: ${cure}`);
  for (const other of ARCH_NAMES) if (other !== arch) showOtherArch(other);
}

async function showSkips(machine: Machine): Promise<void> {
  const testcases = [...(await loadTestcases([])).values()];
  const byReason = new Map<string, string[]>();
  for (const { name, needs = {} } of testcases) {
    await requireNeeds(needs, machine, false).catch((error: unknown) => {
      if (!(error instanceof SkipError)) throw error;
      const reason = error.message.replace(/ \(.*/, '');
      byReason.set(reason, [...(byReason.get(reason) ?? []), name]);
    });
  }
  const unmet = [...byReason.values()].flat().length;
  console.log(`\nThe declared needs of ${testcases.length - unmet} of ${testcases.length} testcases are met.`);
  for (const [reason, names] of byReason) console.log(`  ${names.join(', ')}\n    ${reason}`);
}

async function examineTarget(session: Session): Promise<number> {
  const [machine, { identity }] = [new Machine(session), session];
  const { release, arch, cpus, ramBytes, swapBytes, taint } = await gatherFacts(machine);
  const readOnly = await whyReadOnly(machine);
  const [fileSystems, controllers] = await machine.batch([
    machine.read('/proc/filesystems'),
    machine.tryRead('/proc/self/cgroup'),
  ]);
  const stuck = session.takeUndone().filter(({ error }) => error);
  const size = `${cpus} CPUs, ${formatBytes(ramBytes)} RAM, ${formatBytes(swapBytes)} swap`;
  show('kernel', true, `${release} on ${arch}: ${size}${taint ? `, taint ${taint}` : ''}`, '');
  show('root', identity.isRoot, 'tests may change tunables', whyNoRoot(machine));
  if (machine.disposable) show('disposable', true, 'tests may starve, panic and reboot it', '');
  show('/proc/sys', !readOnly, 'writable', `${readOnly}: be root, and in a container make it privileged`);
  show(
    'restore record',
    !identity.recordError,
    'in /run/tunecheck',
    `${identity.recordError}: be root, with /run writable`,
  );
  show(
    'restored',
    stuck.length === 0,
    'nothing is left changed',
    `${stuck.map(describeStuck).join('\n')}\nSee \`tunecheck restore\`.`,
  );
  show('kernel log', session.kernelLog.readable, 'oopses and warnings are seen', 'be root, with access to /dev/kmsg');
  show(
    'cgroups',
    fileSystems.includes('cgroup') && !controllers.error,
    'available',
    'build the kernel with CONFIG_CGROUPS and CONFIG_MEMCG',
  );
  await showSkips(machine);
  return identity.isRoot && !readOnly && !identity.recordError && stuck.length === 0 ? EXIT.ok : EXIT.incomplete;
}

/** Exits 0 if tests can run on the target, and 3 if not. */
export async function doctor(options: MachineOptions): Promise<number> {
  checkMachineOptions(options);
  await examineController(options);
  console.log(`\nThe target (${options.target ?? 'vm'})`);
  return withSession(options, examineTarget).catch((error: unknown) => {
    if (!(error instanceof SetupError)) throw error;
    show('connection', false, '', error.message);
    return EXIT.incomplete;
  });
}
