import { type Context, defineTest, type Outcome, type Step, type Worker } from '../../lib/index.ts';
import { eventually } from '../support/eventually.ts';
import { requirePrivileges, USERS } from '../support/privileges.ts';
import { describe, verifier, yields } from '../support/trials.ts';
import {
  type Account,
  accountOf,
  addKey,
  addKeyring,
  KEYCTL,
  openKeyring,
  type Quota,
  resize,
  serialOf,
} from './support/keys.ts';

const LINK_BYTES = 4;
const PAYLOAD_BYTES = 100;
/** Every name has this length, and is charged with its NUL. */
const NAME_BYTES = 5;

interface Owner {
  title: string;
  uid: number;
  tunables: Record<keyof Quota, string>;
}

const OWNERS: [Owner, Owner] = [
  {
    title: 'an ordinary user',
    uid: USERS.ordinary,
    tunables: { keys: 'kernel.keys.maxkeys', bytes: 'kernel.keys.maxbytes' },
  },
  { title: 'root', uid: 0, tunables: { keys: 'kernel.keys.root_maxkeys', bytes: 'kernel.keys.root_maxbytes' } },
];
const tunables = OWNERS.flatMap((owner) => Object.values(owner.tunables));

/** One way to take more of a quota. */
interface Route {
  title: string;
  quota: keyof Quota;
  cost: number;
  request: Step<Outcome>;
}

async function routesOf(worker: Worker, donor: Worker, uid: number): Promise<Route[]> {
  const give = (key: bigint): Step<Outcome> => donor.call('keyctl', KEYCTL.chown, key, uid, -1);
  async function gift(name: string): Promise<bigint> {
    const key = await serialOf(addKey(donor, name, PAYLOAD_BYTES));
    await donor.must('keyctl', KEYCTL.chown, key, USERS.stranger, -1);
    return key;
  }
  const [key, ring] = [await serialOf(addKey(worker, 'grow', 1)), await serialOf(addKeyring(worker, 'ring'))];
  const route = (title: string, quota: keyof Quota, cost: number, request: Step<Outcome>): Route => ({
    title,
    quota,
    cost,
    request,
  });
  return [
    route('a new key', 'keys', 1, addKey(worker, 'key1', 1)),
    route('a new keyring', 'keys', 1, addKeyring(worker, 'new1')),
    route('a key given by chown', 'keys', 1, give(await gift('gif1'))),
    route('a new keyring', 'bytes', NAME_BYTES + LINK_BYTES, addKeyring(worker, 'new2')),
    route('an update', 'bytes', PAYLOAD_BYTES - 1, resize(worker, key, PAYLOAD_BYTES)),
    route('a key added over itself', 'bytes', PAYLOAD_BYTES, addKey(worker, 'grow', 2 * PAYLOAD_BYTES)),
    route('a link', 'bytes', LINK_BYTES, worker.call('keyctl', KEYCTL.link, key, ring)),
    route('a key given by chown', 'bytes', NAME_BYTES + PAYLOAD_BYTES, give(await gift('gif2'))),
  ];
}

async function checkRoute({ mem, machine, check }: Context, owner: Owner, other: Owner, route: Route): Promise<void> {
  const { title, quota, cost, request } = route;
  const tunable = owner.tunables[quota];
  const used = (): Step<number> => accountOf(machine, owner.uid).map((account) => account.used[quota]);
  const start = await used();
  for (const [name, room, answer] of [
    [`${tunable} must refuse ${title} that is one too much`, cost - 1, 'EDQUOT'],
    [`${tunable} must grant ${title} that just fits`, cost, 'success'],
  ] as const) {
    // The other's limit is at its least, and must not matter.
    const settings = { [tunable]: start + room, [other.tunables[quota]]: 1 };
    const [before, { error }, after] = await mem.under(settings, [used(), request, used()]);
    if (before !== start || (error && after !== start)) {
      check.skip(name, `could not measure: other keys of ${owner.title} came or went meanwhile`);
      continue;
    }
    const details = { settings: describe(settings), cost, [`${quota} in use`]: `${before} before, ${after} after` };
    if (!check.equal(name, error ?? 'success', answer, details)) return;
  }
}

async function checkOwner(context: Context, owner: Owner, other: Owner): Promise<void> {
  const { mem, machine, check } = context;
  const { title, uid, tunables: own } = owner;
  const start = await accountOf(machine, uid);
  const [worker, donor] = [await machine.worker({ uid }), await machine.worker()];
  for (const each of [worker, donor]) await openKeyring(each);
  const spare = await serialOf(addKey(worker, 'less', PAYLOAD_BYTES));
  for (const route of await routesOf(worker, donor, uid)) await checkRoute(context, owner, other, route);

  const shown = accountOf(machine, uid).map(({ limit }) => `${limit?.keys} keys, ${limit?.bytes} bytes`);
  const shrunk = resize(worker, spare, 1).map(({ error }) => error ?? 'success');
  await verifier(check, mem)({ [own.keys]: 1, [own.bytes]: 2 }, [
    yields(`/proc/key-users must show the limits of ${title}`, shown, '1 keys, 2 bytes'),
    yields(`${title} must be able to shrink a key while over quota`, shrunk, 'success'),
  ]);

  await machine.batch([worker.stop(), donor.stop()]);
  const isBack = ({ used }: Account): boolean => used.keys <= start.used.keys && used.bytes <= start.used.bytes;
  const end = await eventually(machine, () => accountOf(machine, uid), isBack);
  const name = `keys that end must give ${title} the quota back`;
  if (!isBack(end) && machine.kind !== 'vm') check.skip(name, 'could not measure: other programs may have added keys');
  else check.that(name, isBack(end), { before: JSON.stringify(start.used), after: JSON.stringify(end.used) });
}

export default defineTest({
  name: 'key_quotas',
  doc: `kernel.keys.maxkeys and maxbytes bound the keys of each user, and root_maxkeys and root_maxbytes those of root.

    A key costs its name and its payload, and a link four bytes. Adding, updating, linking and being given a key succeed
    exactly up to the limit, and then get EDQUOT. See keyrings(7).`,
  needs: { tunables, files: ['/proc/key-users'], disruptive: true },
  covers: tunables,

  async run(context) {
    await requirePrivileges(context.machine, 'CAP_SYS_ADMIN', 'CAP_SETUID');
    // Root is first: the keys that it makes for the other's turn end in the background.
    const [user, root] = OWNERS;
    await checkOwner(context, root, user);
    await checkOwner(context, user, root);
  },
});
