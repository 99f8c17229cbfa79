// The public API. Whatever is exported here stays in every later release.
export type { Checks, Details, MemoryRequest } from './api/checks.ts';
export { connect, type Connected, type ConnectOptions } from './api/connect.ts';
export { type Context, defineTest, type Needs, type Option, type Testcase } from './api/define.ts';
export { BrokenError, SkipError } from './base/errors.ts';
export { type Argument, calc, type Numeric, type Operand, output, text } from './protocol/arguments.ts';
export type { Cgroup } from './machine/cgroup.ts';
export type { Machine } from './machine/machine.ts';
export { type Ending, type Outcome, type Process, WorkerDiedError } from './machine/process.ts';
export type { Step } from './protocol/step.ts';
export type { Background, MapOptions, Worker, WorkerOptions } from './machine/worker.ts';
export type { Allocation, Mem, SetOptions, Settings, TunableValue } from './mem.ts';
export type { Meminfo } from './machine/meminfo.ts';
export { formatBytes } from './base/units.ts';
