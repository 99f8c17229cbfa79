import { catalogue, FOLDERS, type Tunable } from '../../lib/catalogue/index.ts';
import { isTried } from '../../lib/catalogue/trials.ts';
import { type Context, defineTest, SkipError, type Step, text } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { type Clause, clausesOf, type Write } from './support/clauses.ts';

type Probe = Pick<Context, 'mem' | 'machine' | 'check'>;

/** A tunable that this machine has, with its text or the reason why it cannot be tried. */
interface Found {
  tunable: Tunable;
  held: string;
  obstacle?: string;
}

/** One write, between two readings. */
interface Attempt extends Write {
  before: string;
  error?: string;
  after: string;
}

/** A container's root may be turned away by the handler of a file that looks writable. */
const NOT_ALLOWED = ['EPERM', 'EACCES', 'EROFS'];

const pathOf = ({ name }: Tunable): string => `/proc/sys/${name.replaceAll('.', '/')}`;

function find({ machine }: Probe, tunable: Tunable): Step<Found | undefined> {
  const path = pathOf(tunable);
  const steps = [machine.call('faccessat', 'AT_FDCWD', text(path), 'W_OK'), machine.tryRead(path)] as const;
  return machine.batch(steps).map(([access, read]) => {
    if (access.error === 'ENOENT') return undefined;
    const unreadable = tunable.kind !== 'trigger' && read.error && `cannot read ${path}: ${read.error}`;
    const obstacle = access.error ? `cannot write ${path}: ${access.error}` : unreadable || undefined;
    return { tunable, held: read.data.toString().trimEnd(), obstacle };
  });
}

function attempt({ mem, machine }: Probe, { name, kind }: Tunable, write: Write): Step<Attempt> {
  const written = mem.trySet(name, write.text);
  if (kind === 'trigger') return written.map(({ error }) => ({ ...write, before: '', error, after: '' }));
  return machine
    .batch([mem.get(name), written, mem.get(name)])
    .map(([before, { error }, after]) => ({ ...write, before, error, after }));
}

function isRight({ becomes, before, error, after }: Attempt): boolean {
  return becomes === undefined ? error !== undefined && after === before : !error && after === becomes;
}

function describe({ becomes, before, error, after }: Attempt): string {
  const outcome = (answer: string, value: string): string => (value ? `${answer}, reading ${value}` : answer);
  const expected = outcome(becomes === undefined ? 'refused' : 'accepted', becomes ?? before);
  return `${outcome(error ? `refused with ${error}` : 'accepted', after)}; expected ${expected}`;
}

function judge({ check }: Probe, { name, doubt }: Clause, attempts: Attempt[]): void {
  const denial = attempts.find(({ error = '' }) => NOT_ALLOWED.includes(error));
  if (denial) return check.skip(name, `the write is not allowed: ${denial.error}`);
  const wrong = attempts.filter((tried) => !isRight(tried));
  const details = {
    ...Object.fromEntries(wrong.map((tried) => [`wrote ${tried.text}`, describe(tried)])),
    tried: attempts.map((tried) => tried.text).join(', '),
  };
  if (wrong.length > 0 && doubt) check.warn(name, { ...details, note: doubt });
  else check.that(name, wrong.length === 0, details);
}

/** All the writes go in one request, at whose end the old value is back. */
async function checkWrites(probe: Probe, { tunable, held }: Found): Promise<void> {
  const { mem, machine } = probe;
  const clauses = clausesOf(tunable, { release: machine.release, pageBytes: Number(machine.pageBytes) }, held);
  const steps = clauses.map((clause) =>
    machine
      .batch(clause.writes.map((write) => attempt(probe, tunable, write)))
      .map((attempts) => ({ clause, attempts })),
  );
  for (const { clause, attempts } of await mem.under({}, steps)) judge(probe, clause, attempts);
}

async function checkClears({ mem, check }: Probe, name: string, counterpart: string): Promise<void> {
  // Unlike any default, because the dirty_* pairs clear each other only when a write changes the value.
  const sample = (of: string): number => (of.endsWith('ratio') ? 37 : 37 * 2 ** 20);
  const settings = { [counterpart]: sample(counterpart), [name]: sample(name) };
  const [found] = await mem.under(settings, [mem.get(counterpart)]);
  check.equal(`writing ${name} must clear ${counterpart}`, BigInt(found), 0n, {
    wrote: `${counterpart}=${sample(counterpart)}, then ${name}=${sample(name)}`,
  });
}

export default defineTest({
  name: 'tunable_contract',
  doc: `Each tunable takes the values in its range and refuses all else.

    For each safe entry of the catalogue that the kernel has, its bounds must be accepted and read back. The values
    just outside them, and junk, must be refused with the old value kept. A text that is too long must be cut, and a
    write must clear the tunable's counterpart.

    A value that could hurt a live machine is tried only in a VM or with \`--disposable\`, and every value lasts for
    one request. Where a kernel is older than the catalogue, or newer and the range is not documented, a difference
    is only a warning.`,
  options: {
    folder: { flag: 'f', doc: 'The folder of /proc/sys to try.', default: 'all', choices: [...FOLDERS, 'all'] },
  },
  needs: { root: true },

  async run({ options: { folder }, ...probe }) {
    const { machine, check } = probe;
    const chosen = catalogue.filter(({ name, trial }) => trial && (folder === 'all' || name.startsWith(`${folder}.`)));
    const present = (await machine.batch(chosen.map((tunable) => find(probe, tunable)))).filter((found) => !!found);
    if (present.length === 0) throw new SkipError('this kernel has none of these tunables');

    const tried = present.filter(({ tunable }) => isTried(tunable, machine.disposable));
    for (const found of tried) {
      const { name, counterpart } = found.tunable;
      if (found.obstacle) {
        check.skip(`the contract of ${name}`, found.obstacle);
        continue;
      }
      await checkWrites(probe, found);
      if (counterpart && tried.some(({ tunable }) => tunable.name === counterpart))
        await checkClears(probe, name, counterpart);
    }
    const left = present.length - tried.length;
    if (left > 0)
      check.skip('the other contracts', destructive(`could wreck the machine to try these ${left} tunables`));
  },
});
