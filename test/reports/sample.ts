// Builders of journal events, for the runs that a healthy guest does not produce on demand.
import { openResultFolder } from '../../lib/reports/folder.ts';

const MIB = 2 ** 20;
export const END = { type: 'end', seconds: 1.5, interrupted: false };
export const ERROR = { type: 'notice', level: 'error', machine: 'vm', text: 'cannot restore vm.swappiness' };
export const RESUME = { type: 'resume', startedAt: '2026-01-02T00:00:00.000Z' };

export function header(names, more = {}) {
  return {
    type: 'run',
    version: 1,
    tunecheck: '0.1.0',
    startedAt: '2026-01-01T00:00:00.000Z',
    machines: ['vm'],
    tests: names.map((name, position) => ({ name, suite: 'mm', command: `${name} -R 30`, position })),
    repeat: 1,
    settings: {},
    ...more,
  };
}

export function machine(label = 'vm', more = {}) {
  const facts = {
    release: '6.1.0',
    cmdline: 'console=ttyS0',
    arch: 'x86_64',
    distribution: 'debian',
    distributionVersion: '12',
    pageBytes: 4096,
    ramBytes: 465 * MIB,
    swapBytes: 0,
    cpus: 2,
    taint: 0,
    tunables: { 'vm.swappiness': '60' },
  };
  return { type: 'machine', machine: label, facts: { ...facts, ...more } };
}

export const REFUSAL = {
  verdict: 'fail',
  name: 'mode 2 must refuse a request above the commit limit',
  details: { requested: '148 MiB, granted', limit: '139 MiB = 465 MiB RAM x 30% + 0 swap' },
  request: { mode: 2, bytes: String(148 * MIB), limitBytes: String(139 * MIB), granted: true },
};

const TYPICAL = {
  pass: { checks: [{ verdict: 'pass', name: REFUSAL.name }] },
  warn: { checks: [{ verdict: 'warn', name: 'left vm.swappiness changed' }] },
  fail: { checks: [{ verdict: 'pass', name: 'mode 1 grants' }, REFUSAL], log: 'about to fail\n' },
  broken: { checks: [{ verdict: 'broken', name: 'timed out' }], kernelLog: 'Kernel panic - not syncing\n' },
  skip: { reason: 'needs cgroup v1' },
  'not-run': { reason: 'the machine was lost' },
};

export function result(test, status, more = {}) {
  const event = {
    type: 'result',
    machine: 'vm',
    test,
    round: 1,
    status,
    seconds: 0.04,
    checks: [],
    log: '',
    kernelLog: '',
    rerun: `tunecheck run mm --only ${test}`,
    ...TYPICAL[status],
    ...more,
  };
  const counts = { pass: 0, fail: 0, broken: 0, skip: 0, warn: 0 };
  for (const check of event.checks) counts[check.verdict]++;
  return { counts, ...event };
}

/** A finished run of these results, with the plan that they imply. */
export function runOf(results, more = {}, facts = {}) {
  const machines = [...new Set(results.map((event) => event.machine))];
  const names = [...new Set(results.map((event) => event.test))];
  const repeat = Math.max(1, ...results.map((event) => event.round));
  return [header(names, { machines, repeat, ...more }), ...machines.map((m) => machine(m, facts)), ...results, END];
}

export async function save(dir, events, options = {}) {
  const folder = openResultFolder(dir, options);
  events.forEach(folder.listener);
  await folder.finish();
  return dir;
}

/** Stands for stdout and keeps what was written. */
export function screen(more = {}) {
  const stream = { text: '', write: (text) => ((stream.text += text), true), ...more };
  return stream;
}
