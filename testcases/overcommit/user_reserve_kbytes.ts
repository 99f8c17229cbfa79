import { defineTest, type Worker } from '../../lib/index.ts';
import { NOBODY } from '../support/privileges.ts';
import { userReserveBytes } from './support/accounting.ts';
import { exact } from './support/figures.ts';
import { checkAnswer, checkEdge } from './support/judge.ts';
import { mapping, reserve } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES } from './support/rig.ts';
import { startAsker, UNSHIELDED } from './support/shield.ts';

async function checkHeld(rig: Rig, what: string, worker: Worker, userBytes: bigint, adminBytes = 0n): Promise<void> {
  const { machine, size } = rig;
  const processBytes = (await machine.number(`/proc/${worker.pid}/status`, 'VmSize:')) * 1024n;
  const heldBack = {
    bytes: userReserveBytes(machine.pageBytes, processBytes, userBytes) + adminBytes,
    sum: `min(process of ${exact(processBytes)} / 32, user_reserve_kbytes)${adminBytes ? ' + admin_reserve_kbytes' : ''}`,
  };
  const objection = heldBack.bytes - adminBytes < rig.shield.bytes ? UNSHIELDED : undefined;
  await checkEdge(rig, what, mapping(worker, size), { userBytes, adminBytes, heldBack, objection });
}

export default defineTest({
  name: 'user_reserve_kbytes',
  doc: `In mode 2, a process must leave 3% of its own size to others, but no more than vm.user_reserve_kbytes.

    The 3% are 1/32 of the address space that it has before the request. The rule binds root too, adds to the admin
    reserve, is off at 0, and does not apply in modes 0 and 1. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.user_reserve_kbytes'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, shield, size } = rig;
    const [above, below] = [shield.bytes + 2n * size, shield.bytes + size / 2n];
    const user = await startAsker(rig, { uid: NOBODY });
    await checkHeld(rig, 'a request of a small process plus its 3% user reserve', user, size);

    for (const [who, worker] of Object.entries({ 'an ordinary user': user, root: rig.worker })) {
      await reserve(worker, 32n * size);
      await checkHeld(rig, `a request of ${who} plus a user reserve of 3% of the process`, worker, above);
      await checkHeld(rig, `a request of ${who} plus a user reserve capped by user_reserve_kbytes`, worker, below);
      await checkHeld(rig, `a request of ${who} with user_reserve_kbytes at 0`, worker, 0n);
    }
    await checkHeld(rig, 'a request plus both reserves', user, below, size / 4n);

    // Before Linux 5.2, mode 0 grants only what is free.
    const { ramBytes, swapBytes } = rig.memory;
    const request = mapping(user, machine.atLeast('5.2') ? ramBytes + swapBytes : size / 4n);
    for (const mode of [0, 1] as const) {
      const setup = { mode, userBytes: 2n * size, roomBytes: request.bytes + machine.pageBytes };
      await checkAnswer(rig, `mode ${mode} must hold back no user reserve`, 'granted', request, setup);
    }
  },
});
