// Puts what an entry promises to the kernel, in one request at whose end the old value is back.
import { VERIFIED } from '../../../lib/catalogue/index.ts';
import { boundsAreCertain } from '../../../lib/catalogue/trials.ts';
import { valueIn } from '../../../lib/catalogue/values.ts';
import { type Context, type Details, output, type Step, text } from '../../../lib/index.ts';
import { bytesClauses, integerClauses, listClauses } from './numbers.ts';
import type { Subject } from './subject.ts';
import { choiceClauses, stringClauses } from './texts.ts';
import { type Attempt, type Clause, evidenceOf, isRight } from './writes.ts';

export type Probe = Pick<Context, 'mem' | 'machine' | 'check'>;

/** A container's root may be turned away by the handler of a file that looks writable. */
const NOT_ALLOWED = ['EPERM', 'EACCES', 'EROFS'];

/** Where every write gets one of these, the hardware is missing or the value is in use. */
const NOT_NOW = ['EOPNOTSUPP', 'EBUSY'];

const PIECE_BYTES = 3;

function clausesOf(subject: Subject): Clause[] {
  const { shape } = subject.tunable;
  if (shape.type === 'string') return stringClauses(subject, shape);
  if (shape.type === 'choice') return choiceClauses(shape.choices);
  if (shape.type === 'list') return listClauses(subject, shape);
  return shape.type === 'bytes' ? bytesClauses(subject, shape) : integerClauses(subject, shape);
}

/** A kernel that the catalogue was not compared with may differ on purpose, and gets a warning. */
function verdict({ check }: Probe, subject: Subject, name: string, holds: boolean, details: Details): void {
  const { release } = subject.kernel;
  if (holds || boundsAreCertain(subject.tunable, release)) return void check.that(name, holds, details);
  const note = `the catalogue follows Linux ${VERIFIED.from} to ${VERIFIED.to}, and ${release} may differ on purpose`;
  check.warn(name, { ...details, note });
}

function judge(probe: Probe, subject: Subject, { must }: Clause, attempts: Attempt[]): void {
  const name = `${subject.tunable.name} must ${must}`;
  const errors = attempts.map(({ error = '' }) => error);
  const denial = errors.every((error) => NOT_NOW.includes(error))
    ? errors[0]
    : errors.find((error) => NOT_ALLOWED.includes(error));
  if (denial) probe.check.skip(name, `the write is not allowed: ${denial}`);
  else verdict(probe, subject, name, attempts.every(isRight), evidenceOf(attempts));
}

function reading({ site }: Subject, fd: Step<bigint>, bytes: number, offset = 0): Step<string> {
  const read = site.reader.call('pread64', fd, output(bytes), bytes, offset);
  return read.map(({ error, value, data }) => (error ? `(${error})` : data.toString('utf8', 0, Number(value))));
}

/** A number of /proc/sys ends after its first read, however short that was. All else goes on where it stopped. */
function inPieces(probe: Probe, subject: Subject, fd: Step<bigint>, whole: Step<string>): Step<void> {
  const { tunable, isSysctl } = subject;
  const pieces = [reading(subject, fd, PIECE_BYTES), reading(subject, fd, roomFor(subject), PIECE_BYTES)];
  return probe.machine.batch([whole, ...pieces]).map(([content, first, rest]) => {
    const mayEnd = isSysctl && tunable.shape.type !== 'string' && rest === '';
    const holds =
      content.endsWith('\n') && first === content.slice(0, PIECE_BYTES) && (mayEnd || first + rest === content);
    const details = { whole: JSON.stringify(content), pieces: JSON.stringify([first, rest]) };
    verdict(probe, subject, `${tunable.name} must read the same in pieces`, holds, details);
  });
}

function roomFor({ tunable: { shape } }: Subject): number {
  return shape.type === 'integer' ? 24 : 64 + (shape.type === 'string' ? (shape.maxLength ?? 0) : 0);
}

export async function checkClauses(probe: Probe, subject: Subject): Promise<void> {
  const { mem, machine } = probe;
  const { tunable, path, site } = subject;
  const isTrigger = tunable.kind === 'trigger';
  const fd = site.reader.must('openat', 'AT_FDCWD', text(path), isTrigger ? 'O_WRONLY' : 'O_RDWR');
  const content = (): Step<string> =>
    isTrigger ? machine.batch([]).map(() => '') : reading(subject, fd, roomFor(subject));

  let value = subject.held;
  const tryOut = (clause: Clause): Step<void> => {
    const attempts = clause.writes.map((write) => {
      const bytes = Buffer.from(write.text);
      const steps = [site.reader.call('pwrite64', fd, bytes, bytes.length, write.offset ?? 0), content()] as const;
      return machine.batch(steps).map(([{ error, value: count }, after]): Attempt => {
        const before = value;
        value = valueIn(tunable, after.replace(/\n$/, ''));
        return { ...write, before, error, count: Number(count), after: value };
      });
    });
    return machine.batch(attempts).map((done) => judge(probe, subject, clause, done));
  };
  await mem.under({}, [
    ...(isTrigger ? [fd] : [site.save(path), fd, inPieces(probe, subject, fd, content())]),
    ...clausesOf(subject)
      .filter(({ writes }) => writes.length > 0)
      .map(tryOut),
    site.reader.call('close', fd),
  ]);
}
