export interface Row {
  work: string;
  ours: string;
  theirs: string;
  ratio: number;
  target: number;
  /** The ratio of Node's start and the bare work, with nothing of tunecheck. */
  floor?: number;
}

type Work = () => PromiseLike<unknown>;

async function seconds(work: Work): Promise<number> {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

export interface Contest {
  work: string;
  target: number;
  pairs: number;
  ours: Work;
  theirs: Work;
  floor?: Work;
}

/** Runs the sides in turns, in reverse order every other time. A ratio is the median of the rounds' own ratios. */
export async function paired({ work, target, pairs, ...sides }: Contest): Promise<Row> {
  const times = { ours: [] as number[], theirs: [] as number[], floor: [] as number[] };
  const order = ['ours', 'theirs', 'floor'] as const;
  for (let pair = 0; pair < pairs; pair++) {
    for (const side of pair % 2 ? order.toReversed() : order) {
      if (sides[side]) times[side].push(await seconds(sides[side]));
    }
  }
  const show = (values: number[]): string => `${median(values).toPrecision(3)} s`;
  const ratioOf = (values: number[]): number => median(values.map((time, pair) => time / times.theirs[pair]!));
  const floor = sides.floor && ratioOf(times.floor);
  return { work, ours: show(times.ours), theirs: show(times.theirs), ratio: ratioOf(times.ours), target, floor };
}
