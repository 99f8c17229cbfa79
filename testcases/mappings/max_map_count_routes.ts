import { type Context, defineTest, SkipError } from '../../lib/index.ts';
import { disruptive, topProcess } from '../support/bystanders.ts';
import { answers, type Trial, verifier, yields } from '../support/trials.ts';
import { Crowd, type Route } from './support/crowd.ts';
import { countMappings } from './support/proc-maps.ts';
import { ADDING, MOVING, NEUTRAL } from './support/routes.ts';

const LEAST_LIMIT = 1024n;
/** What a live machine's other processes may add to their mappings while the limit is low. */
const HEADROOM = 256n;
/** More than any route wants to have in hand. */
const AMPLE = 8n;
const GREATEST = 2n ** 31n - 1n;

/** The fewest mappings that the worker can hold, so that a limit just below them crashes nobody else. */
async function harmlessCount({ machine, allowDisruptive }: Context): Promise<bigint> {
  if (!allowDisruptive) throw new SkipError(disruptive('would allow other programs few mappings'));
  const others = machine.kind === 'vm' ? 0n : (await topProcess(machine, 'maps', countMappings)).amount + HEADROOM;
  return (others > LEAST_LIMIT ? others : LEAST_LIMIT) + AMPLE;
}

export default defineTest({
  name: 'max_map_count_routes',
  doc: `Every call that adds a mapping is bound by vm.max_map_count, and one that adds none still works at the limit.

    Splits by mprotect, madvise, mlock and munmap stop at the limit from either end, as do new mappings of each kind.
    A move by mremap stops short of it, and spares its target when it is refused. A process that the limit was
    lowered beneath keeps what it has, and can use it, fork and give it back. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.max_map_count'] },
  covers: ['vm.max_map_count'],

  async run(context) {
    const { mem, machine, check } = context;
    const count = await harmlessCount(context);
    await machine.stayOn(machine.cpus[0]!);
    if ((await mem.get_sys_tune('max_map_count')) < 2n * count) await mem.set_sys_tune('max_map_count', 2n * count);
    const crowd = await Crowd.gather(context, count);
    const verify = verifier(check, mem);
    const trial = (name: string, answer: string, route: Route, room: bigint): Trial =>
      answers(name, answer, crowd.attempt(route, room), { held: count, max_map_count: count + room });

    for (const [what, { route, room, refusal: own }] of Object.entries(ADDING)) {
      const refusal = (machine.atLeast('5.17') && own) || 'ENOMEM';
      await verify({}, [
        trial(`${what} must be granted with just enough room`, 'success', route, room),
        trial(`${what} must be refused with room for one mapping less`, refusal, route, room - 1n),
        trial(`${what} must be granted at the greatest limit`, 'success', route, GREATEST - count),
      ]);
    }
    for (const [what, route] of Object.entries(MOVING)) {
      await verify({}, [
        trial(`${what} must be granted well below the limit`, 'success', route, AMPLE),
        trial(`${what} must be refused at the limit`, 'ENOMEM', route, 0n),
        trial(`${what} must be granted at the greatest limit`, 'success', route, GREATEST - count),
      ]);
    }
    // How many mappings a move wants in hand is no promise, so each distance from the limit is tried.
    const rooms = Array.from({ length: Number(AMPLE) }, (_, room) => BigInt(room));
    const harmed = machine
      .batch(rooms.map((room) => crowd.spoilsTarget(room)))
      .map((spoiled) => rooms.filter((_, at) => spoiled[at]).map((room) => `with room for ${room}`));
    const found = harmed.map((cases) => cases.join(', ') || 'never');
    await verify({}, [yields('an mremap that is refused near the limit must not unmap its target', found, 'never')]);

    for (const [what, route] of Object.entries(NEUTRAL)) {
      await verify({}, [
        trial(`${what} must work at the limit`, 'success', route, 0n),
        trial(`${what} must work once the limit is lowered below what is held`, 'success', route, -AMPLE),
      ]);
    }
  },
});
