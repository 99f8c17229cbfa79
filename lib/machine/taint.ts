// What the kernel's taint flags say about its health. See Documentation/admin-guide/tainted-kernels.rst.
import type { Step } from '../protocol/step.ts';
import type { Process } from './process.ts';

const LETTERS = [...'PFSRMBUDAWCIOELKXTNJ'];

/** A machine check, a bad page, an oops, a warning, a soft lockup. */
const FAULTS = new Set('MBDWL');

/**
 * These say only which code was loaded, and how: proprietary, forced in, forced out, staging, out of tree, unsigned,
 * a live patch, a distribution's own mark, randomised structures, a test module.
 */
const PROVENANCE = new Set('PFRCOEKXTN');

export interface Taint {
  /** Letters. */
  faults: string;
  /** Of the hardware, the firmware or the user (S, U, A, I, J), or a vendor's flag that has no letter here. */
  oddities: string;
}

export function judgeTaint(bits: bigint): Taint {
  const flags = [...bits.toString(2)]
    .reverse()
    .flatMap((digit, bit) => (digit === '1' ? [LETTERS[bit] ?? `(bit ${bit})`] : []));
  return {
    faults: flags.filter((flag) => FAULTS.has(flag)).join(''),
    oddities: flags.filter((flag) => !FAULTS.has(flag) && !PROVENANCE.has(flag)).join(''),
  };
}

export function readTaint(helper: Process): Step<bigint> {
  return helper.tryRead('/proc/sys/kernel/tainted').map(({ data }) => BigInt(data.toString()));
}
