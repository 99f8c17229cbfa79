// A profile's settings as lines of the plan.
import type { PlannedTest } from '../base/events.ts';
import { effectiveSettings, nameOf, type Profile, type Setting, wantedBy } from '../profiles/setting.ts';

interface SettingLine extends PlannedTest {
  tag: string;
  setting: Setting;
}

/** One for each key. `unique` makes a name that no other line has. */
export function profileLines(profile: Profile, unique: (tag: string) => string): SettingLine[] {
  return effectiveSettings(profile.settings).map((setting, position) => {
    const tag = nameOf(setting);
    const value = wantedBy(setting);
    const command = `${tag} = ${value}`.trimEnd();
    return {
      name: unique(tag),
      tag,
      suite: 'profile',
      command,
      position,
      origin: { value, where: setting.where },
      setting,
    };
  });
}

/** What `--dry-run` prints for one: the setting, and where it comes from. */
export function describeSetting({ command, setting }: PlannedTest & { setting?: Setting }): string {
  const { where, overrides = [], optional, when = {}, unknown } = setting!;
  const notes = [
    where,
    ...(overrides.length > 0 ? [`overrides ${overrides.join(', ')}`] : []),
    ...(optional ? ['may be missing'] : []),
    ...Object.keys(when).map((subject) => `only where its ${subject}_regex matches`),
    ...(unknown ? [`skips: ${unknown}`] : []),
  ];
  return `${command}  # ${notes.join('; ')}`;
}
