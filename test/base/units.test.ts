import t from 'tap';
import { compareRelease } from '../../lib/base/release.ts';
import { formatBytes, parseBytes, parseSeconds } from '../../lib/base/units.ts';

t.test('sizes', async (t) => {
  t.same(
    ['512M', '512', '1.5g', '2GiB', '0'].map((text) => parseBytes(text, '--memory') / 2 ** 20),
    [512, 512, 1536, 2048, 0],
  );
  t.throws(() => parseBytes('1G,share=on', '--memory'), /--memory takes a size .* not "1G,share=on"/);
  t.same([0, 4096, 146_276_352n, -2048n].map(formatBytes), ['0 B', '4 KiB', '139.5 MiB', '-2 KiB']);
});

t.test('times', async (t) => {
  t.same(
    ['500ms', '30', '5m'].map((text) => parseSeconds(text, '--timeout')),
    [0.5, 30, 300],
  );
  for (const text of ['0', '-1', 'soon', '']) t.throws(() => parseSeconds(text, '--timeout'), /--timeout takes/);
});

t.test('kernel releases', async (t) => {
  t.equal(compareRelease('6.1.0-42-cloud-amd64', '6.1'), 0);
  t.equal(compareRelease('6.1.195', '6.12'), -1);
  t.equal(compareRelease('5.10.0+', '5.9'), 1);
  t.equal(compareRelease('6.13-rc1', '6.13.1'), -1);
});
