import { AREAS, catalogue } from '../../lib/catalogue/index.ts';
import { areaOf } from '../../lib/catalogue/names.ts';
import { isTried } from '../../lib/catalogue/trials.ts';
import { valueIn } from '../../lib/catalogue/values.ts';
import { type Context, defineTest, SkipError, type Step, text } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { type Clause, clausesOf, type Write } from './support/clauses.ts';
import { type Instance, type Site, sitesFor } from './support/sites.ts';

type Probe = Pick<Context, 'mem' | 'machine' | 'check'>;

/** A tunable that this machine has, with its text or the reason why it cannot be tried. */
interface Found extends Instance {
  site: Site;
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

function find({ machine }: Probe, site: Site, instance: Instance): Step<Found | undefined> {
  const { tunable, path } = instance;
  const { reader } = site;
  const steps = [reader.call('faccessat', 'AT_FDCWD', text(path), 'W_OK'), reader.tryRead(path)] as const;
  return machine.batch(steps).map(([access, read]) => {
    if (access.error === 'ENOENT') return undefined;
    const unreadable = tunable.kind !== 'trigger' && read.error && `cannot read ${path}: ${read.error}`;
    const obstacle = access.error ? `cannot write ${path}: ${access.error}` : unreadable || undefined;
    return { ...instance, site, held: read.data.toString().trimEnd(), obstacle };
  });
}

function attempt({ machine }: Probe, { tunable, path, site }: Found, write: Write): Step<Attempt> {
  const written = site.write(path, write.text);
  if (tunable.kind === 'trigger') return written.map(({ error }) => ({ ...write, before: '', error, after: '' }));
  const value = (): Step<string> =>
    site.reader.read(path).map((content) => valueIn(tunable, content.replace(/\n$/, '')));
  return machine
    .batch([value(), written, value()])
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

/** All the writes go in one request, at whose end the machine's old value is back. */
async function checkWrites(probe: Probe, found: Found): Promise<void> {
  const { tunable, held } = found;
  const { mem, machine } = probe;
  const clauses = clausesOf(tunable, { release: machine.release, pageBytes: Number(machine.pageBytes) }, held);
  const steps = clauses.map((clause) =>
    machine.batch(clause.writes.map((write) => attempt(probe, found, write))).map((attempts) => ({ clause, attempts })),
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
    just outside them, and junk, must be refused with the old value kept. A text that is too long must be cut, a
    size must be rounded as the entry says, and a write must clear the tunable's counterpart.

    Every instance is tried: each page size, node and interface. What a network namespace has its own copy of is tried
    in a fresh one. A cgroup's files are tried in an empty group, of the version that has the memory controller.

    A value that could hurt a live machine is tried only in a VM or with \`--disposable\`, and every value lasts for
    one request. Where a kernel is older than the catalogue, or newer and the range is not documented, a difference
    is only a warning.`,
  options: {
    folder: {
      flag: 'f',
      doc: 'The folder of /proc/sys to try, `mm` for /sys/kernel/mm, or `memory` for a cgroup.',
      default: 'all',
      choices: [...AREAS, 'all'],
    },
  },
  needs: { root: true },

  async run({ options: { folder }, ...probe }) {
    const { machine, check } = probe;
    const chosen = catalogue.filter(({ name, trial }) => trial && (folder === 'all' || areaOf(name) === folder));
    const present: Found[] = [];
    for (const { title, tunables, open } of sitesFor(probe, chosen)) {
      try {
        const site = await open();
        const instances = await site.instances(tunables);
        present.push(...(await machine.batch(instances.map((it) => find(probe, site, it)))).filter((found) => !!found));
      } catch (error) {
        if (!(error instanceof SkipError) || tunables.length === chosen.length) throw error;
        check.skip(`the contracts of ${title}`, error.message);
      }
    }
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
