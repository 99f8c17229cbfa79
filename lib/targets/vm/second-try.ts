// A link that may be replaced by another if it ends before its helper has said anything.
import { PassThrough, Writable } from 'node:stream';
import type { Link } from '../target.ts';

/** `replace` gets the last words of the link that ended, and starts a new one if that can help. */
export function withSecondTry(first: Link, replace: (lastWords: string) => Link | undefined): Link {
  let link = first;
  let settled = false;
  const output = new PassThrough();

  async function onEnd(): Promise<void> {
    const lastWords = await link.lastWords();
    const next = settled ? undefined : replace(lastWords);
    if (!next) return void output.end();
    link = next;
    settled = true;
    relay();
  }

  function relay(): void {
    link.output.once('data', () => (settled = true)).pipe(output, { end: false });
    link.output.once('close', () => void onEnd().catch(() => output.end()));
  }

  relay();
  return {
    guest: first.guest,
    input: new Writable({
      write(bytes: Buffer, _, done) {
        link.input.write(bytes);
        done();
      },
    }),
    output,
    lastWords: () => link.lastWords(),
    destroy: () => {
      settled = true;
      return link.destroy();
    },
  };
}
