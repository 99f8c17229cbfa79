import { type Context, defineTest, output, type Step, type Worker } from '../../lib/index.ts';
import { eventually } from '../support/eventually.ts';
import { requirePrivileges, USERS } from '../support/privileges.ts';
import { accountOf, addKey, KEYCTL, openKeyring, PROCESS_KEYRING, serialOf } from './support/keys.ts';

const TUNABLE = 'kernel.keys.gc_delay';
const LONG_SECONDS = 86400;
const OWNER = USERS.landlord;

interface Scene extends Context {
  worker: Worker;
}

async function endedKey({ worker }: Scene, name: string, command: number, ...rest: number[]): Promise<bigint> {
  const key = await serialOf(addKey(worker, name, 1));
  await worker.must('keyctl', command, key, ...rest);
  return key;
}

function placeOf({ machine, worker }: Scene, key: bigint): Step<'linked' | 'removed'> {
  const keyring = worker.call('keyctl', KEYCTL.read, PROCESS_KEYRING, output(64), 64);
  return keyring.map(({ data }) => (machine.readInts(data).includes(Number(key)) ? 'linked' : 'removed'));
}

async function checkRemoved(scene: Scene, name: string, key: bigint): Promise<void> {
  const { machine, mem, check } = scene;
  const place = await eventually(
    machine,
    () => placeOf(scene, key),
    (found) => found === 'removed',
  );
  check.equal(name, place, 'removed', { settings: `${TUNABLE}=${await mem.get(TUNABLE)}` });
}

/** Returns once the collector has made a pass, which shows in its destroying a key that nothing holds. */
async function awaitCollector(scene: Scene): Promise<void> {
  const { machine } = scene;
  const { existing } = await accountOf(machine, OWNER);
  await endedKey(scene, 'unlinked', KEYCTL.unlink, PROCESS_KEYRING);
  await eventually(
    machine,
    () => accountOf(machine, OWNER),
    (account) => account.existing <= existing,
  );
}

export default defineTest({
  name: 'key_gc_delay',
  doc: `A key that has expired or was revoked is removed from its keyrings after kernel.keys.gc_delay seconds.

    A key that is invalidated goes at once. See keyrings(7).`,
  needs: { tunables: [TUNABLE], files: ['/proc/key-users'], kernel: '3.5', disruptive: true },
  covers: [TUNABLE],
  typicalSeconds: 1.2,

  async run(context) {
    const { mem, machine, check } = context;
    await requirePrivileges(machine, 'CAP_SETUID');
    const scene = { ...context, worker: await machine.worker({ uid: OWNER }) };
    await openKeyring(scene.worker);

    await mem.set(TUNABLE, 0);
    const revoked = await endedKey(scene, 'revoked', KEYCTL.revoke);
    await awaitCollector(scene);
    check.equal('0 must remove a revoked key at once', await placeOf(scene, revoked), 'removed');
    await checkRemoved(
      scene,
      '0 must remove a key when it expires',
      await endedKey(scene, 'expiring', KEYCTL.setTimeout, 1),
    );

    // The removal of the second key shows that the collector has looked at the first.
    await mem.set(TUNABLE, LONG_SECONDS);
    const kept = await endedKey(scene, 'kept', KEYCTL.revoke);
    await checkRemoved(scene, 'an invalidated key must not wait', await endedKey(scene, 'invalid', KEYCTL.invalidate));
    check.equal('a revoked key must stay while the delay lasts', await placeOf(scene, kept), 'linked', {
      settings: `${TUNABLE}=${LONG_SECONDS}`,
    });
  },
});
