// Runs the machine out of memory under each overcommit mode, and watches MemFree all the way down.
import { calc, type Context, type Settings, type Step } from '../../../lib/index.ts';
import { fillMovable, startBallast } from '../../support/ballast.ts';
import { FORESTALLED, logOfKills } from '../../support/hog.ts';
import { holdLifeline } from '../../support/lifeline.ts';
import { max, min, sum } from '../../support/numbers.ts';
import { labelOf, readZones, type Zone } from '../../support/zones.ts';
import { exhaust, LOCKED, startHog, unlessKilled } from './descent.ts';
import { withoutBoost } from './watermarks.ts';

/** A value of min_free_kbytes, and how checks call it. */
export interface Reserve {
  label: string;
  kbytes: bigint;
}

const MIB = 2n ** 20n;

/**
 * Since Linux 6.7 one allocation that passes the watermark can move up to 32 batches to its CPU's list, and so take
 * MemFree far below the reserve although no process got those pages.
 */
function unused({ free, listed }: Zone): bigint {
  return free + listed;
}

/** Keeps those lists at their shortest, so that they cannot hide a real shortfall either. */
async function shortLists({ machine }: Context): Promise<Settings> {
  const name = 'percpu_pagelist_high_fraction';
  return (await machine.exists(`/proc/sys/vm/${name}`)) ? { [name]: 2 ** 31 - 1 } : {};
}

async function checkReserve(
  context: Context,
  mode: number,
  { label, kbytes }: Reserve,
  atStart: Zone[],
): Promise<void> {
  const { mem, machine, check } = context;
  const hog = await startHog(context);
  const [, zones] = await machine.batch([mem.set('overcommit_memory', mode), readZones(machine)]);
  const slack = (sum(zones.map((zone) => zone.slack)) * machine.pageBytes) / 1024n;
  // A zone that was below its share before any pressure, as beside a large pool of huge pages, cannot win it back.
  const lacking = (sum(zones.map((zone, at) => max(zone.min - atStart[at]!.free, 0n))) * machine.pageBytes) / 1024n;
  const floor = kbytes - lacking - max(kbytes / 10n, slack);
  const read = (): Step<bigint> => readZones(machine).map((now) => (sum(now.map(unused)) * machine.pageBytes) / 1024n);
  const logged = (await machine.kernelLog()).length;
  const { lowest, end } = await exhaust(context, hog, kbytes, { read, floor });
  await hog.stop();

  const settings = `min_free_kbytes=${kbytes}, overcommit_memory=${mode}`;
  const held = check.that(`in mode ${mode}, ${label} must stay free under pressure`, lowest >= floor, {
    settings,
    expected: `MemFree and the per-CPU lists hold ${floor} kB or more = ${kbytes} kB - max(10%, ${slack} kB of per-CPU batches)`,
    less: lacking ? `${lacking} kB that zones lacked of their share before the test` : undefined,
    found: `${lowest} kB at its lowest that lasted; the hog was ${end}`,
  });
  if (!held) return;
  const name = `in mode ${mode}, the OOM killer must defend ${label}`;
  const isOnRecord =
    end === 'killed' && (await logOfKills(machine, logged, true)).includes(`Killed process ${hog.pid} `);
  if (end === 'killed' && !isOnRecord && machine.kind !== 'vm') return check.skip(name, FORESTALLED);
  check.that(name, isOnRecord, {
    settings,
    expected: `the kernel kills process ${hog.pid}, and logs it`,
    found: `the hog was ${end}${isOnRecord ? '' : ', and the log has no such kill'}`,
  });
}

/** With CommitLimit halfway into the room that is left, mode 2 stops a hog before memory runs out. */
async function checkRefusal(context: Context, { label, kbytes }: Reserve, roomBytes: bigint): Promise<void> {
  const { mem, machine, check } = context;
  const hog = await startHog(context);
  const limit = (await mem.meminfo()).bytes('CommitLimit');
  const committed = machine.number('/proc/meminfo', 'Committed_AS:');
  const bite = max(roomBytes / 64n, machine.pageBytes);
  const result = await unlessKilled(
    mem.under({ overcommit_memory: 2, user_reserve_kbytes: 0 }, [
      committed,
      // Untouched, it uses up the rest of the limit.
      hog.mmap(calc`${committed}*-1024+${limit - roomBytes / 2n}`),
      hog.repeat(limit / bite, 'mmap', 0, bite, 'PROT_READ|PROT_WRITE', LOCKED, -1, 0),
      hog.stop(),
    ]),
  );
  const name = `in mode 2, a hog must be refused at CommitLimit with ${label}`;
  if (!result && machine.kind !== 'vm')
    return check.skip(name, 'could not measure: other programs may have taken the memory below CommitLimit');
  check.equal(name, result ? result[2].error : 'killed', 'ENOMEM', {
    settings: `min_free_kbytes=${kbytes}, overcommit_memory=2`,
    room: `${roomBytes / 1024n} kB of memory, half of it below CommitLimit`,
  });
}

/** The allocator adds a lower zone's protection to its watermark. `atStart` has the zones before any pressure. */
async function checkProtection(context: Context, { kbytes }: Reserve, atStart: Zone[]): Promise<void> {
  const { machine, check } = context;
  const name = 'the lowest zone must keep its lowmem_reserve_ratio protection under pressure';
  const at = atStart.findIndex(({ managed }) => managed > 0n);
  const zone = atStart[at]!;
  // The least of them: some requests cannot use the highest zones.
  const protection = zone.protection.find((pages) => pages > 0n);
  if (!protection) return check.skip(name, `${labelOf(zone)} is protected from no other zone`);

  const kept = min(zone.free, protection);
  const floor = kept - max(kept / 10n, zone.slack);
  const hog = await startHog(context);
  const read = (): Step<bigint> => readZones(machine).map((zones) => unused(zones[at]!));
  const { lowest, end } = await exhaust(context, hog, kbytes, { read, floor });
  await hog.stop();
  check.that(name, lowest >= floor && end === 'killed', {
    zone: `${labelOf(zone)}, with a protection of ${protection} pages and ${zone.free} free at the start`,
    expected: `${floor} pages or more stay free until the hog is killed`,
    found: `${lowest} pages at its lowest that lasted; the hog was ${end}`,
  });
}

export async function checkUnderPressure(context: Context, reserves: Reserve[]): Promise<void> {
  const { mem, machine } = context;
  await holdLifeline(context);
  const [meminfo, zones] = await machine.batch([mem.meminfo(), readZones(machine)]);
  const ram = meminfo.bytes('MemTotal');
  const settings = {
    ...(await withoutBoost(context)),
    ...(await shortLists(context)),
    panic_on_oom: 0,
    oom_kill_allocating_task: 0,
    oom_dump_tasks: 0,
    overcommit_memory: 1,
    // So high that mode 2 lets memory run out too.
    overcommit_kbytes: meminfo.get('Committed_AS') + 2n * meminfo.get('MemTotal'),
  };
  await machine.batch(Object.entries(settings).map(([name, value]) => mem.set(name, value)));

  // From the largest reserve down, so that the ballast only ever has to grow.
  const descending = reserves.toSorted((a, b) => Number(b.kbytes - a.kbytes));
  const fill = await startBallast(context);
  await mem.set_sys_tune('min_free_kbytes', descending[0]!.kbytes);
  if (machine.kind === 'vm') await fillMovable(context);
  // Half of this is well above what mode 2's counter can be off by: a 256th of RAM.
  const room = await fill(ram / 64n + 4n * MIB);
  for (const reserve of descending) {
    await mem.set_sys_tune('min_free_kbytes', reserve.kbytes);
    await checkRefusal(context, reserve, room);
  }
  for (const reserve of descending) {
    await mem.set_sys_tune('min_free_kbytes', reserve.kbytes);
    await fill(MIB);
    for (const mode of [2, 0, 1]) await checkReserve(context, mode, reserve, zones);
  }
  await checkProtection(context, descending.at(-1)!, zones);
}
