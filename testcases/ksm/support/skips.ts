import type { Ksm } from './scene.ts';

/** Scans at least so many times, and tells how often it did, and how many pages were left out. */
export async function skipsOver(ksm: Ksm, times: bigint): Promise<{ scans: bigint; skips: bigint }> {
  const [scans, skips] = [await ksm.get('full_scans'), await ksm.get('pages_skipped')];
  await ksm.scan(times);
  return { scans: (await ksm.get('full_scans')) - scans, skips: (await ksm.get('pages_skipped')) - skips };
}
