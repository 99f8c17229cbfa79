// The stored form of lib/base/events.ts. The compiler holds the two together through the type of `journalEvent`.
import * as v from 'valibot';
import type { JournalEvent } from '../base/events.ts';

const text = v.string();
const optionalText = v.optional(text);
const amount = v.pipe(v.number(), v.minValue(0));
const count = v.pipe(amount, v.integer());
const ordinal = v.pipe(count, v.minValue(1));
const decimal = v.pipe(text, v.regex(/^-?\d{1,40}$/));
const VERDICTS = ['pass', 'fail', 'broken', 'skip', 'warn'] as const;
const attempt = { machine: text, test: text, round: ordinal };

const check = v.object({
  verdict: v.picklist(VERDICTS),
  name: text,
  reason: optionalText,
  details: v.optional(v.record(text, text)),
  request: v.optional(
    v.object({ mode: v.number(), bytes: decimal, limitBytes: v.optional(decimal), granted: v.boolean() }),
  ),
  known: optionalText,
});

const plannedTest = v.object({
  ...v.entriesFromList(['name', 'suite', 'command'], text),
  position: count,
  origin: v.optional(v.object({ value: text, where: text })),
});

const facts = v.object({
  ...v.entriesFromList(['release', 'cmdline', 'arch', 'distribution', 'distributionVersion'], text),
  ...v.entriesFromList(['pageBytes', 'ramBytes', 'swapBytes', 'cpus', 'taint'], amount),
  tunables: v.record(text, v.nullable(text)),
  sought: v.optional(v.array(text)),
});

export const journalEvent: v.GenericSchema<unknown, JournalEvent> = v.variant('type', [
  v.object({
    type: v.literal('result'),
    ...attempt,
    status: v.picklist([...VERDICTS, 'not-run']),
    reason: optionalText,
    denied: optionalText,
    seconds: amount,
    checks: v.array(check),
    counts: v.object(v.entriesFromList(VERDICTS, count)),
    log: text,
    kernelLog: text,
    exitCode: v.optional(v.number()),
    rerun: text,
    known: optionalText,
  }),
  v.object({ type: v.literal('start'), ...attempt }),
  v.object({
    type: v.literal('run'),
    version: ordinal,
    tunecheck: text,
    startedAt: text,
    machines: v.array(text),
    tests: v.array(plannedTest),
    repeat: ordinal,
    shard: v.optional(v.object({ index: ordinal, count: ordinal, plan: text })),
    settings: v.record(text, v.unknown()),
  }),
  v.object({ type: v.literal('machine'), machine: text, facts, bootId: optionalText }),
  v.object({ type: v.literal('notice'), level: v.picklist(['info', 'warning', 'error']), machine: optionalText, text }),
  v.object({ type: v.literal('resume'), startedAt: text }),
  v.object({ type: v.literal('end'), seconds: amount, interrupted: v.boolean() }),
]);
