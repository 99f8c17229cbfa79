import { catalogue, type Tunable } from '../../lib/catalogue/index.ts';
import { tunablePath } from '../../lib/catalogue/names.ts';
import { saveTunable } from '../../lib/catalogue/saving.ts';
import { boundsAreCertain } from '../../lib/catalogue/trials.ts';
import { type Context, defineTest, type Machine, type Process, text, type Worker } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { unshare } from '../support/unshare.ts';
import { otherValues } from './support/other-values.ts';
import { requireFamily } from './support/play.ts';
import { ALL_DIFFERS } from './support/stage.ts';

interface Instance {
  name: string;
  tunable: Tunable;
}

type Reading = Map<string, string>;

const INHERIT = 'net.core.devconf_inherit_init_net';

const instances: Instance[] = catalogue
  .filter(({ name, kind }) => name.startsWith('net.') && kind === 'setting')
  .flatMap((tunable) => {
    const devices = tunable.name.includes('.conf.*') ? ['all', 'default'] : tunable.namespace ? ['lo'] : ['default'];
    return [...new Set(devices.map((device) => tunable.name.replace('*', device)))].map((name) => ({ name, tunable }));
  });

async function read(machine: Machine, reader: Process, chosen: readonly Instance[]): Promise<Reading> {
  const found = await machine.batch(chosen.map(({ name }) => reader.tryRead(tunablePath(name), 256)));
  return new Map(
    chosen.flatMap(({ name }, at) => (found[at]!.error ? [] : [[name, found[at]!.data.toString().trim()]])),
  );
}

const differences = (was: Reading, now: Reading): string[] =>
  [...was]
    .filter(([name, value]) => now.get(name) !== value)
    .map(([name, value]) => `${name}: ${value} -> ${now.get(name)}`);

async function freshWorker(machine: Machine): Promise<Worker> {
  const worker = await machine.worker();
  await unshare(machine, worker, 'net');
  return worker;
}

function checkInitial(
  { machine, check }: Context,
  chosen: readonly Instance[],
  fresh: Reading,
  own: Reading,
  mode: string,
): void {
  const inherits = { ipv4: mode !== '2', ipv6: mode === '1' || mode === '3' };
  for (const { name, tunable } of chosen) {
    const [, family, folder] = name.split('.') as [string, 'ipv4' | 'ipv6', string];
    if (folder === 'conf' && inherits[family] && name.split('.').at(-1) !== 'disable_ipv6') {
      check.equal(`a new namespace must copy the machine's ${name}`, fresh.get(name), own.get(name), {
        [INHERIT]: mode,
      });
    } else if (tunable.initial !== undefined) {
      const [promise, expected] = [
        `a new namespace must start with the documented ${name}`,
        ALL_DIFFERS[name] ?? tunable.initial,
      ];
      const isVerified = boundsAreCertain({ ...tunable, promised: false }, machine.release);
      if (isVerified || fresh.get(name) === expected) check.equal(promise, fresh.get(name), expected);
      else check.warn(promise, { expected, found: fresh.get(name) });
    }
  }
}

/** Which of the machine's `default` (1), the maker's (2) and the built-in one (0) a new namespace gets in each mode. */
async function checkInheritance({ machine, mem, check }: Context): Promise<void> {
  const must = `${INHERIT} must decide whose \`default\` a new namespace copies`;
  if (!(await machine.exists(tunablePath(INHERIT)))) return;
  if (!machine.disposable) return check.skip(must, destructive("would change the machine's own `default`"));
  const WHOSE = ['built in', "the machine's", "its maker's"];
  const expected = {
    'net.ipv4.conf.default.medium_id': [1, 1, 0, 2],
    'net.ipv6.conf.default.force_mld_version': [0, 1, 0, 2],
  };
  for (const [name, sources] of Object.entries(expected)) {
    const path = tunablePath(name);
    if (!(await machine.exists(path))) continue;
    const maker = await freshWorker(machine);
    for (const [mode, source] of sources.slice(0, machine.atLeast('5.8') ? 4 : 3).entries()) {
      const steps = [maker.write(path, '2\n'), maker.must('unshare', 'CLONE_NEWNET'), maker.number(path)] as const;
      const [, , found] = await mem.under({ [INHERIT]: mode, [name]: 1 }, steps);
      check.equal(`${must}: ${name} in mode ${mode}`, WHOSE[Number(found)], WHOSE[source]);
    }
  }
}

export default defineTest({
  name: 'net_namespaces',
  doc: `A new network namespace starts from the documented values, and what is written in it shows nowhere else.

    Every setting that a namespace has a copy of is changed in one. The machine, an older namespace and a newer one must
    be as they were. A setting of the whole machine must not be writable from a namespace.`,
  needs: { root: true },
  covers: [INHERIT],
  typicalSeconds: 2,

  async run(context) {
    const { machine, check } = context;
    await requireFamily(context, 4);
    await machine.stayOn(machine.cpus[0]!);
    const [writer, sibling] = [await freshWorker(machine), await freshWorker(machine)];
    const access = await machine.batch(
      instances.map(({ name }) => writer.call('faccessat', 'AT_FDCWD', text(tunablePath(name)), 'W_OK')),
    );
    const writable = instances.filter((_, at) => !access[at]!.error);
    const chosen = writable.filter(({ tunable }) => tunable.namespace === 'net');
    const shared = writable.filter(({ tunable }) => !tunable.namespace);
    check.equal(
      'a setting of the whole machine must not be writable from a namespace',
      shared.map(({ name }) => name),
      [],
    );

    const [own, fresh] = [await read(machine, machine, chosen), await read(machine, sibling, chosen)];
    const mode = (await machine.tryRead(tunablePath(INHERIT))).data.toString().trim() || '0';
    checkInitial(context, chosen, fresh, own, mode);

    // On record, in case a faulty kernel lets a write leak out.
    await machine.batch(
      chosen.filter(({ name }) => own.has(name)).map(({ name }) => saveTunable(machine, tunablePath(name))),
    );
    // The sizes of a child's hash tables are meant to show in a newer namespace.
    const changeable = chosen.filter(({ name }) => !name.includes('_child_'));
    let unchanged = changeable;
    for (const nth of [0, 1, 2]) {
      const writes = unchanged.flatMap(({ name }) => {
        const value = otherValues(fresh.get(name) ?? '')[nth];
        return value === undefined ? [] : [writer.tryWrite(tunablePath(name), `${value}\n`)];
      });
      await machine.batch(writes);
      const now = await read(machine, writer, unchanged);
      unchanged = unchanged.filter(({ name }) => now.get(name) === fresh.get(name));
    }
    context.log(
      `changed ${changeable.length - unchanged.length} settings, and not: ${unchanged.map(({ name }) => name).join(' ')}`,
    );
    check.that('writes in a namespace must show in it', unchanged.length < changeable.length);

    check.equal(
      "writes in a namespace must leave the machine's values alone",
      differences(own, await read(machine, machine, chosen)),
      [],
    );
    check.equal(
      'writes in a namespace must leave an older one alone',
      differences(fresh, await read(machine, sibling, chosen)),
      [],
    );
    // Made from within the changed one, unless the machine wants that to count.
    const heir = mode === '3' ? await machine.worker() : writer;
    await unshare(machine, heir, 'net');
    check.equal(
      'writes in a namespace must leave a newer one alone',
      differences(fresh, await read(machine, heir, chosen)),
      [],
    );
    await checkInheritance(context);
  },
});
