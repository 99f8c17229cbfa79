// Core dumps that go to a program. The helper's own executable is that program: it notes its pid, and stays.
import { BrokenError, type Context, type Machine, output, SkipError, type Step, text } from '../../../lib/index.ts';
import { crashSite, MOST_PATTERN_BYTES, type Site } from './crash.ts';

const CORE_DUMPED = 0x80;
/** Far more than the pieces in which a small core is written. A read at its end costs nothing. */
const MOST_READS = 1000;
const POLL_MS = 2;

/** A process that has crashed. */
export interface Crash {
  pid: bigint;
  /** The program that the kernel started for it, if it did. */
  receiver?: number;
  /** The first four bytes that the program could read. */
  magic?: string;
  /** Whether the process outlived its dump, or else ended. */
  isHeld: boolean;
}

/** Such a kernel runs one fixed program in place of any other. */
async function hasStaticHelper(machine: Machine): Promise<boolean> {
  const { error, data } = await machine.tryRead('/proc/config.gz');
  const { gunzipSync } = await import('node:zlib');
  return !error && gunzipSync(data).includes('\nCONFIG_STATIC_USERMODEHELPER=y');
}

/** The state of a process as a letter, or none once it is gone. */
function stateOf(machine: Machine, pid: bigint | number): Step<string> {
  return machine.tryRead(`/proc/${pid}/status`).map(({ data }) => /^State:\s(.)/m.exec(data.toString())?.[1] ?? '');
}

class Receivers {
  readonly site: Site;
  readonly #machine: Machine;
  readonly #command: string;
  readonly #register: string;
  #started = 0;

  constructor(machine: Machine, site: Site, program: string, register: string) {
    this.#machine = machine;
    this.site = site;
    this.#command = `${program} receive ${register.replaceAll('%', '%%')}`;
    this.#register = register;
  }

  /** The kernel.core_pattern that hands a receiver these further arguments. */
  pattern(more = '', start = '|'): string {
    const pattern = `${start}${this.#command}${more}`;
    if (Buffer.byteLength(pattern) <= MOST_PATTERN_BYTES && !/\s/.test(this.#register)) return pattern;
    throw new SkipError(`${this.#register} does not fit into a pattern: point TMPDIR at a short path without spaces`);
  }

  /** Crashes a child of the site's worker, reads its whole core, and waits until the kernel has done all that it will. */
  async crash(): Promise<Crash> {
    const [machine, { worker }] = [this.#machine, this.site];
    const child = worker.fork('stay');
    const [{ value: pid }] = await machine.batch([child, worker.must('kill', child, 'SIGABRT')]);
    let [receiver, wasDumped]: [number | undefined, boolean] = [undefined, false];
    // A program can be slower to report than a small core is to be written.
    for (let isReaped = false; receiver === undefined && (!isReaped || wasDumped);) {
      const [, { value, data, error }, register] = await machine.batch([
        machine.sleep(POLL_MS),
        worker.call('wait4', pid, output(4), 'WNOHANG', 0),
        machine.read(this.#register),
      ]);
      if (!error && value === pid) [isReaped, wasDumped] = [true, (machine.readInts(data)[0]! & CORE_DUMPED) !== 0];
      if (wasDumped && (await machine.list(this.site.folder)).length > 0) break;
      const line = register.split('\n').slice(0, -1)[this.#started];
      if (line !== undefined) receiver = Number(line);
    }
    if (receiver === undefined) return { pid, isHeld: false };
    this.#started++;
    return { pid, receiver, magic: await this.#drain(receiver), isHeld: await this.#isHeld(pid) };
  }

  /** Ends a crash's program, and says whether the process has then ended with its core dumped. */
  async release({ pid, receiver }: Crash): Promise<boolean> {
    if (receiver === undefined) return false;
    const [, { error, data }] = await this.#machine.batch([
      this.#machine.call('kill', receiver, 'SIGKILL'),
      this.site.worker.call('wait4', pid, output(4), 0, 0),
    ]);
    return !error && (this.#machine.readInts(data)[0]! & CORE_DUMPED) !== 0;
  }

  async #drain(receiver: number): Promise<string> {
    const machine = this.#machine;
    const reader = await machine.worker();
    const input = reader.call('openat', 'AT_FDCWD', text(`/proc/${receiver}/fd/0`), 'O_RDONLY');
    const [, { error, data }] = await machine.batch([
      input,
      reader.call('read', input, output(4), 4),
      reader.repeat(MOST_READS, 'read', input, output(2 ** 16, true), 2 ** 16),
      reader.stop(),
    ]);
    return error ?? data.toString();
  }

  /** With its core written, a process either ends or goes to sleep. */
  async #isHeld(pid: bigint): Promise<boolean> {
    for (;;) {
      const state = await stateOf(this.#machine, pid);
      if (!/[RD]/.test(state)) return state === 'S';
      await this.#machine.sleep(POLL_MS);
    }
  }
}

/** The kernel runs the program as root and outside any container, so this is for disposable machines. */
export async function receivers({ mem, machine }: Pick<Context, 'mem' | 'machine'>): Promise<Receivers> {
  if (!machine.disposable) throw new BrokenError('a piped core takes a disposable machine: declare needs.vm');
  await machine.stayOn(machine.cpus[0]!);
  const [site, owner, register] = [await crashSite(machine), await machine.worker(), `${await machine.tempDir()}/pids`];
  await machine.must('mknodat', 'AT_FDCWD', text(register), `S_IFREG|${0o600}`, 0);
  const all = new Receivers(machine, site, `/proc/${owner.pid}/exe`, register);
  if (await hasStaticHelper(machine))
    throw new SkipError('the kernel runs only its one helper program (CONFIG_STATIC_USERMODEHELPER)');
  await machine.batch([mem.set('kernel.core_pipe_limit', 0), mem.set('kernel.core_pattern', all.pattern())]);
  return all;
}
