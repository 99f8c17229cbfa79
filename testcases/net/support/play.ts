// Puts tables of rules to the kernel.
import { whyUnwritable } from '../../../lib/catalogue/access.ts';
import { findTunable } from '../../../lib/catalogue/index.ts';
import { tunablePath } from '../../../lib/catalogue/names.ts';
import { type Context, defineTest, SkipError, type Testcase, text } from '../../../lib/index.ts';
import { disruptive, objectionTo } from '../../support/bystanders.ts';
import { describe, type Values } from '../../support/trials.ts';
import type { Family } from './addresses.ts';
import { checkName, coveredBy, isFor, type Row, type Rule, settingsOf } from './rules.ts';
import { Disturbed, Scene } from './scene.ts';
import { inheritedOddities, Stage } from './stage.ts';

interface Play extends Pick<Context, 'machine' | 'mem' | 'check' | 'allowDisruptive' | 'log'> {
  family: Family;
  /** What a new namespace needs to have the built-in values. */
  baseline: Values;
  /** By layout. Absent where rows run at the same time. */
  spareStages?: Map<string, Stage>;
  /** The latest stage that was asked for. Each waits for the one before, so that the first rows get going early. */
  building?: Promise<unknown>;
}

/** How often a disturbed scene is set up. A scene that gave an answer is never repeated. */
const ATTEMPTS = 3;

/** Scenes have the hosts from 10 up, and probes use those from 100 up. */
const MOST_TURNS = 90;

const isDefault = (name: string): boolean => name.includes('.conf.default.');
const pick = (settings: Values, wanted: (name: string) => boolean): Values =>
  Object.fromEntries(Object.entries(settings).filter(([name]) => wanted(name)));

/** Whether the kernel is of an age to make the promise. A vendor's may have a tunable before its time. */
async function isPromised({ machine }: Play, { tunable, since, before }: Rule): Promise<boolean> {
  if ((since && !machine.atLeast(since)) || (before && machine.atLeast(before))) return false;
  const first = findTunable(tunable.replace('*', 'lo'))?.since;
  return !first || machine.atLeast(first) || machine.exists(tunablePath(tunable.replace('*', 'lo')));
}

/** Skips where the machine lacks one of these settings, or must keep its own value. */
async function requireGlobals(play: Play, globals: Values): Promise<void> {
  const { machine } = play;
  for (const name of Object.keys(globals)) {
    const { error } = await machine.call('faccessat', 'AT_FDCWD', text(tunablePath(name)), 'W_OK');
    if (error) throw new SkipError(whyUnwritable(name, error, machine));
    if (!findTunable(name)?.tighter && !play.allowDisruptive)
      throw new SkipError(disruptive(`would change ${name} for the whole machine`));
  }
  const objection = await objectionTo(play, globals);
  if (objection) throw new SkipError(objection);
}

async function playRow(play: Play, stage: Stage, rule: Rule, row: Row): Promise<void> {
  const { machine, check, mem } = play;
  const settings = { ...rule.given, ...settingsOf(rule, row) };
  const obstacle = await rule.obstacle?.(stage, row[0]);
  if (obstacle) throw new SkipError(obstacle);
  const own = Object.keys(settings).filter((name) => findTunable(name)?.namespace === 'net' && !isDefault(name));
  const writes = await machine.batch(own.map((name) => stage.tryWrite(name, settings[name]!)));
  const errors = new Map(own.map((name, at) => [name, writes[at]]));
  // An older kernel has some settings only once, and a namespace then lacks the file or may only read it.
  const globals = pick(settings, (name) =>
    errors.has(name) ? ['ENOENT', 'EACCES'].includes(errors.get(name) ?? '') : !isDefault(name),
  );
  await requireGlobals(play, globals);
  const refused = own.find((name) => errors.get(name) && !(name in globals));
  const scene = new Scene(stage, mem, globals);
  try {
    const found = refused ? `${refused} refuses the value: ${errors.get(refused)}` : await rule.probe(scene);
    check.equal(checkName(rule, row), found, row[1], { settings: describe(settings), family: `IPv${play.family}` });
  } finally {
    await scene.end();
  }
}

/** A namespace costs more than most probes, so a row leaves its stage to the next one of the same layout. */
async function playOnStage(play: Play, rule: Rule, row: Row): Promise<void> {
  const defaults = pick({ ...rule.given, ...settingsOf(rule, row) }, isDefault);
  const spare = rule.fresh || Object.keys(defaults).length > 0 ? undefined : play.spareStages;
  const layout = `${rule.links ?? 1} ${!!rule.neighbours}`;
  const stage = spare?.get(layout) ?? (await build(play, rule, defaults));
  spare?.delete(layout);
  try {
    await playRow(play, stage, rule, row);
  } finally {
    if (spare && stage.turns < MOST_TURNS && (await stage.reset())) spare.set(layout, stage);
    else await stage.worker.stop();
  }
}

async function playOrSkip(play: Play, rule: Rule, row: Row, attempt = 1): Promise<void> {
  try {
    await playOnStage(play, rule, row);
  } catch (error) {
    if (error instanceof SkipError) return play.check.skip(checkName(rule, row), error.message);
    if (!(error instanceof Disturbed)) throw error;
    play.log(`${checkName(rule, row)}: ${error.message}`);
    if (attempt < ATTEMPTS) return playOrSkip(play, rule, row, attempt + 1);
    play.check.skip(checkName(rule, row), `${error.message}, ${ATTEMPTS} times over: try a machine that is less busy`);
  }
}

function build(play: Play, rule: Rule, defaults: Values): Promise<Stage> {
  const stage = Promise.resolve(play.building).then(() =>
    Stage.build(play.machine, play.family, rule, { ...play.baseline, ...defaults }),
  );
  play.building = stage.catch(() => {});
  return stage;
}

export async function requireFamily({ machine }: Pick<Context, 'machine'>, family: Family): Promise<void> {
  if (await machine.exists(`/proc/sys/net/ipv${family}`)) return;
  const cure = family === 4 ? 'it needs CONFIG_INET' : 'it needs CONFIG_IPV6 or the module ipv6, and no ipv6.disable=1';
  throw new SkipError(`this kernel has no IPv${family}: ${cure}`);
}

interface Definition extends Pick<Testcase, 'name' | 'doc' | 'typicalSeconds'> {
  rules: readonly Rule[];
  /** The rows wait for the kernel's timers, so all run at once, each in a namespace of its own. */
  together?: boolean;
}

export function defineRules({ rules, together, ...testcase }: Definition): Testcase {
  const families = ([4, 6] as const).filter((family) => rules.some((rule) => isFor(rule, family))).map(String);
  const family = { flag: 'v', doc: 'The version of IP.', default: families[0]!, choices: families };
  return defineTest({
    ...testcase,
    options: { family },
    needs: { root: true },
    covers: coveredBy(rules),

    async run({ options, ...context }) {
      const { machine } = context;
      const family = Number(options.family) as Family;
      await requireFamily(context, family);
      await machine.loadModule('tun');
      // One CPU's queue keeps the packets of a scene in order.
      await machine.stayOn(machine.cpus[0]!);
      const spareStages = together ? undefined : new Map<string, Stage>();
      const play = { ...context, family, spareStages, baseline: await inheritedOddities(machine, family) };
      const promised: Rule[] = [];
      for (const rule of rules) if (isFor(rule, family) && (await isPromised(play, rule))) promised.push(rule);

      const rows = promised.flatMap((rule) => rule.rows.map((row) => () => playOrSkip(play, rule, row)));
      if (!together) for (const playIt of rows) await playIt();
      else
        for (const end of await Promise.allSettled(rows.map((playIt) => playIt())))
          if (end.status === 'rejected') throw end.reason;
    },
  });
}
