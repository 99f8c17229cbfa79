// Follows the kernel's messages and its taint, test by test. The helper sends records as they come (kmsg.c).
import { sequence, type Step } from '../protocol/step.ts';
import { findFault } from './kernel-faults.ts';
import type { Process } from './process.ts';
import { judgeTaint, readTaint, type Taint } from './taint.ts';

export { readTaint };

/** A test's log only grows, so that offsets into it hold, until it is twice this long. */
const KEPT_CHARACTERS = 2 ** 24;
const KEPT_HEADLINES = 5;
/** How many messages are kept from the first headline on, from each later one, and ahead of a warning's. */
const EXCERPT = { first: 300, later: 60, ahead: 10 };

/** Priority, number, microseconds, flag, caller and text; or the helper's word for EPIPE. */
const RECORD = /^(?:(\d+),(\d+),(\d+),([^,;]*)([^;\n]*);(.*)|overrun)$/gm;
/** How far the helper catches up when asked: some 20 MB. */
const MOST_BACKLOGS = 512;
const BEYOND_THE_END = 2n ** 62n;

export interface KernelReport {
  log: string;
  /** The first headlines of oopses, warnings and the like. */
  trouble: string[];
  /** Those reports themselves, however much came after them. */
  excerpt: string;
  /** The flags that are new. */
  taint: Taint;
  /** How many messages were overwritten before they could be read, in words. */
  lost?: string;
}

function unescape(text: string): string {
  return text.replace(/\\x(0a|09)/g, (_, code) => (code === '0a' ? '\n' : '\t'));
}

/** What the kernel has said during one test. */
class Chapter {
  log = '';
  readonly trouble: string[] = [];
  readonly excerpt: string[] = [];
  lostCount = 0;
  overrun = false;
  #owed = 0;
  #sinceCut: string[] = [];

  add(line: string, headline: string | undefined): void {
    this.log += `${line}\n`;
    if (this.log.length > 2 * KEPT_CHARACTERS) this.log = this.log.slice(-KEPT_CHARACTERS);
    if (headline && this.trouble.length < KEPT_HEADLINES) {
      this.#owed = Math.max(this.#owed, this.trouble.length > 0 ? EXCERPT.later : EXCERPT.first);
      this.trouble.push(headline);
      this.excerpt.push(...this.#sinceCut.splice(0));
    }
    if (this.#owed > 0) {
      this.#owed--;
      this.excerpt.push(line);
    } else if (line.includes('[ cut here ]')) {
      this.#sinceCut = [line]; // WARN() gives its reason ahead of its headline
    } else if (this.#sinceCut.length > 0 && this.#sinceCut.push(line) > EXCERPT.ahead) {
      this.#sinceCut = [];
    }
  }

  get lost(): string | undefined {
    if (this.lostCount > 0) return `${this.lostCount} ${this.lostCount > 1 ? 'messages' : 'message'}`;
    return this.overrun ? 'an unknown number of messages' : undefined;
  }
}

export class KernelLog {
  #readable = false;
  #bootId?: string;
  #taint = 0n;
  /** The number of the next record, once that is known. */
  #next?: number;
  #chapter = new Chapter();
  /** The last message of each caller, which a fragment may continue. Without CONFIG_PRINTK_CALLER there is one. */
  readonly #unfinished = new Map<string, string>();

  /** Whether messages can be read at all: that takes root, and /dev/kmsg. */
  get readable(): boolean {
    return this.#readable;
  }

  /**
   * Starts at the present end of the log, or in a boot that it knows, where the last helper left off.
   * What an earlier boot said and nobody took yet is kept. A guest is never met twice, and needs no `bootId`.
   */
  async open(helper: Process, bootId?: string): Promise<void> {
    const known = !!bootId && bootId === this.#bootId;
    if (!known) this.#next = undefined;
    const first = this.#next ?? (bootId ? BEYOND_THE_END : -1);
    const [followed, taint] = await sequence(helper.send, [helper.op(['follow', first]), readTaint(helper)]);
    this.#readable = !followed.error;
    this.#bootId = bootId;
    if (this.#readable && followed.value >= 0n) this.#next ??= Number(followed.value);
    if (!known) this.#taint = taint;
  }

  /** Leaves the reports with such a headline to a check of the test's own, which must then reboot the machine. */
  handOver(headline: RegExp): void {
    const { trouble } = this.#chapter;
    trouble.splice(0, trouble.length, ...trouble.filter((line) => !headline.test(line)));
  }

  /** Takes whole records, as /dev/kmsg gives them. */
  receive(records: Buffer): void {
    const chapter = this.#chapter;
    for (const [, priority, number, microseconds, flag, caller, text] of records.toString().matchAll(RECORD)) {
      if (text === undefined) {
        chapter.overrun = true;
        continue;
      }
      const missed = Number(number) - (this.#next ?? Number(number));
      this.#next = Number(number) + 1;
      if (missed > 0) {
        chapter.lostCount += missed;
        chapter.add(`[${missed} overwritten unread]`, undefined);
      }
      const message = unescape(text);
      // Programs can write to the log too, but never with the kernel's facility, 0.
      const headline = Number(priority) < 8 ? this.#judge(message, Number(priority), flag!, caller!) : undefined;
      chapter.add(`[${(Number(microseconds) / 1e6).toFixed(6).padStart(12)}] ${message}`, headline);
    }
  }

  /** The test's log so far. */
  async read(helper: Process): Promise<string> {
    await helper.op(['log', MOST_BACKLOGS]);
    return this.#chapter.log;
  }

  /** All that is new since the last time. */
  take(helper: Process): Step<KernelReport> {
    return sequence(helper.send, [readTaint(helper), helper.op(['log', MOST_BACKLOGS])]).map(([taint]) => {
      const added = taint & ~this.#taint;
      this.#taint = taint;
      return { ...this.takeReceived(), taint: judgeTaint(added) };
    });
  }

  /** The same without asking, for a machine that is gone. */
  takeReceived(): KernelReport {
    const { log, trouble, excerpt, lost } = this.#chapter;
    this.#chapter = new Chapter();
    if (this.#unfinished.size > 1000) this.#unfinished.clear();
    return { log, trouble, excerpt: excerpt.join('\n'), taint: judgeTaint(0n), lost };
  }

  /** A line that another message has interrupted comes in fragments, flagged `c` or `+`. */
  #judge(message: string, level: number, flag: string, caller: string): string | undefined {
    const start = flag === '-' ? '' : (this.#unfinished.get(caller) ?? '');
    const headline = findFault(message, level) ?? (start ? findFault(start + message, level) : undefined);
    this.#unfinished.set(caller, headline ? '' : (start + message).slice(0, 1024));
    return headline;
  }
}
