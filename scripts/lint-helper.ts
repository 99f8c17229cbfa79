// Builds the helper with warnings as errors: plainly, as distributions harden it, and with other compilers if present.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import { ARCHES } from '../lib/kernels/arch.ts';
import { helperSources } from '../lib/targets/helper-binary.ts';
import { toolchain } from '../lib/targets/toolchain.ts';
import { findProgram } from '../lib/targets/vm/qemu.ts';

const STRICT = '-Wall -Wextra -Werror -Wl,--fatal-warnings';
const HARDENED =
  '-U_FORTIFY_SOURCE -fstack-protector-strong -fstack-clash-protection -Wformat-security -fPIE -Wl,-z,relro,-z,now';
const UBUNTU = `${HARDENED} -D_FORTIFY_SOURCE=2`;
const FEDORA = `${HARDENED} -D_FORTIFY_SOURCE=3 -fexceptions -fno-omit-frame-pointer -flto`;
const CONTROL_FLOW: Record<string, string> = { x86_64: '-fcf-protection', aarch64: '-mbranch-protection=standard' };

const native = os.machine();
const hardened = (machine: string, flags: string): string => `${flags} ${CONTROL_FLOW[machine] ?? ''}`;
const foreign = Object.values(ARCHES).filter(
  ({ machine }) => machine !== native && findProgram(toolchain(machine).compiler),
);
const hasClang = findProgram('clang') && !toolchain(native).namedIn;
const builds: { machine: string; extra: string; compiler?: string }[] = [
  { machine: native, extra: '' },
  { machine: native, extra: hardened(native, UBUNTU) },
  { machine: native, extra: hardened(native, FEDORA) },
  ...foreign.map(({ machine }) => ({ machine, extra: hardened(machine, `${HARDENED} -D_FORTIFY_SOURCE=3`) })),
  ...(hasClang ? [{ machine: native, extra: '-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2', compiler: 'clang' }] : []),
];

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'tunecheck-lint-'));
try {
  await Promise.all(
    builds.map(async ({ machine, extra, compiler = toolchain(machine).compiler }, index) => {
      const flags = [...toolchain(machine).flags, ...`${STRICT} ${extra}`.trim().split(' ')];
      const args = [...flags, '-o', path.join(scratch, `${index}`), ...helperSources('.c')];
      const build = await execa(compiler, args, { reject: false });
      if (!build.failed) return;
      console.error(`${compiler} ${flags.join(' ')}\n${build.stderr || build.shortMessage}`);
      process.exitCode = 1;
    }),
  );
} finally {
  fs.rmSync(scratch, { recursive: true });
}
