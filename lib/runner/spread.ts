// How many like guests share one kernel's lines, and in which order they take them.
import fs from 'node:fs';
import os from 'node:os';
import type { Line } from './plan.ts';

/** What a testcase takes that declares no time of its own. Like all times here, it is of an emulated guest. */
const USUAL_SECONDS = 0.12;
/** A guest must shorten the run by as much as its boot costs the host. */
const BOOT_SECONDS = 2.5;
/** QEMU's own memory, with its translated code. */
const QEMU_BYTES = 256 * 2 ** 20;

export interface Job {
  line: Line;
  round: number;
  /** The boot during which an earlier controller started this job, and then never reported on it. */
  startedInBoot?: string;
}

function secondsOf({ line: { invocation, skip } }: Job): number {
  if (!invocation || skip) return 0;
  const { testcase, iterations, seconds } = invocation;
  const setUps = testcase.sharesSetup ? 1 : Number(iterations);
  return Math.max((testcase.typicalSeconds ?? USUAL_SECONDS) * setUps, seconds);
}

/** The most guests, up to `most`, of which each repays its boot. */
export function guestsFor(jobs: readonly Job[], most: number): number {
  const times = jobs.map(secondsOf);
  const [total, longest] = [times.reduce((a, b) => a + b, 0), times.reduce((a, b) => Math.max(a, b), 0)];
  const lengthWith = (guests: number): number => Math.max(total / guests, longest);
  let guests = 1;
  while (guests < most && lengthWith(guests) - lengthWith(guests + 1) >= BOOT_SECONDS) guests++;
  return guests;
}

/** Round by round: a profile's settings, what wants a fresh guest, then the longest, so that no guest idles at the end. */
export function longestFirst(jobs: readonly Job[]): Job[] {
  const turn = ({ line }: Job): number =>
    line.setting ? -Number.MAX_SAFE_INTEGER : (line.invocation?.testcase.earlyTurn ?? Number.MAX_SAFE_INTEGER);
  return jobs.toSorted((a, b) => a.round - b.round || turn(a) - turn(b) || secondsOf(b) - secondsOf(a));
}

/** A container may see all of the host's cores, and get the time of a few. */
function usableCores(): number {
  try {
    const [quota, period] = fs.readFileSync('/sys/fs/cgroup/cpu.max', 'utf8').split(' ').map(Number);
    return Math.min(os.availableParallelism(), Math.ceil(quota! / period!) || Infinity);
  } catch {
    return os.availableParallelism();
  }
}

export interface Host {
  cores: number;
  freeBytes: number;
}

export function thisHost(): Host {
  return { cores: usableCores(), freeBytes: process.availableMemory() };
}

/** How many guests the host has room for, if each keeps so many cores busy. */
export function roomFor(guest: { cores: number; memoryBytes: number }, host: Host): number {
  const fitting = Math.min(host.cores / guest.cores, host.freeBytes / (guest.memoryBytes + QEMU_BYTES));
  return Math.max(Math.floor(fitting), 1);
}
