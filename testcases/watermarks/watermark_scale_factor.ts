import { defineTest } from '../../lib/index.ts';
import { disruptive } from '../support/bystanders.ts';
import { checkWatermarks } from './support/watermarks.ts';

const FACTORS = [1n, 10n, 11n, 125n, 333n];
/** The least reserve that the kernel's documentation calls safe. */
const SMALL_RESERVE_KBYTES = 1024n;

export default defineTest({
  name: 'watermark_scale_factor',
  doc: `The gaps between a zone's watermarks are vm.watermark_scale_factor ten-thousandths of its size.

    They never fall below a quarter of the min watermark, which itself stays put. Factors that would set off
    reclaim on a live machine need \`--allow-disruptive\` there. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.watermark_scale_factor'], files: ['/proc/zoneinfo'] },
  covers: ['vm.watermark_scale_factor'],

  async run(context) {
    const { machine, check, allowDisruptive } = context;
    const large = machine.atLeast('5.17') ? [1000n, 3000n] : [1000n];
    for (const factor of [...FACTORS, ...large]) {
      const name = `the watermarks must follow a factor of ${factor}`;
      if (allowDisruptive || !large.includes(factor))
        await checkWatermarks(context, name, { watermark_scale_factor: factor });
      else check.skip(name, disruptive(`would have ${factor / 50n}% of memory reclaimed`));
    }
    if (!machine.disposable) return;
    // A quarter of the usual reserve hides the small factors.
    for (const factor of FACTORS) {
      await checkWatermarks(context, `with a small reserve, the watermarks must follow a factor of ${factor}`, {
        min_free_kbytes: SMALL_RESERVE_KBYTES,
        watermark_scale_factor: factor,
      });
    }
  },
});
