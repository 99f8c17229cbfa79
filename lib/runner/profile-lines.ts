// A profile's settings as lines of the plan.
import type { PlannedTest } from '../base/events.ts';
import {
  type Condition,
  effectiveSettings,
  nameOf,
  placeOf,
  type Profile,
  type Setting,
  wantedBy,
} from '../profiles/setting.ts';

interface SettingLine extends PlannedTest {
  tag: string;
  setting: Setting;
}

/** One for each key. `unique` makes a name that no other line has. */
export function profileLines(profile: Profile, unique: (tag: string) => string): SettingLine[] {
  return effectiveSettings(profile.settings).map((setting, position) => {
    const tag = nameOf(setting);
    const command = `${tag} = ${wantedBy(setting)}`.trimEnd();
    // Which of them applies is known only on the machine.
    const candidates = [setting, ...(setting.alternatives ?? [])];
    return {
      name: unique(tag),
      tag,
      suite: 'profile',
      command,
      position,
      origin: {
        value: candidates.map(wantedBy).join(' or '),
        where: candidates.map(({ where }) => where).join(' or '),
      },
      setting,
    };
  });
}

const describeCondition = (when: Condition): string =>
  Object.keys(when)
    .map((subject) => `where its ${subject}_regex matches`)
    .join(' and ');

/** What `--dry-run` prints for one: the setting, and where it comes from. */
export function describeSetting({ command, setting }: PlannedTest & { setting?: Setting }): string {
  const { where, overrides = [], optional, when, alternatives = [], unknown } = setting!;
  const notes = [
    where,
    ...(overrides.length > 0 ? [`overrides ${overrides.join(', ')}`] : []),
    ...(optional ? ['may be missing'] : []),
    ...(when ? [`only ${describeCondition(when)}`] : []),
    ...alternatives.map((other) => `overridden by ${placeOf(other)} ${describeCondition(other.when!)}`),
    ...(unknown ? [`skips: ${unknown}`] : []),
  ];
  return `${command}  # ${notes.join('; ')}`;
}
