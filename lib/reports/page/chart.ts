// Requests for memory against their limits. Limits differ from row to row, so each bar is drawn as a share of its own.
import type { Check, RequestFigure } from '../../base/events.ts';
import { formatBytes } from '../../base/units.ts';
import { type Markup, markup } from '../markup.ts';
import { isFailure } from '../run.ts';
import { plural } from '../text.ts';

const MAX_ROWS = 40;
const LIMIT_PERCENT = 45;
const MAX_PERCENT = 97;

type Charted = Check & { request: RequestFigure };

export function hasRequest(check: Check): check is Charted {
  return check.request !== undefined;
}

export function requestChart(checks: Check[]): Markup | undefined {
  const all = checks.filter(hasRequest);
  if (all.length === 0) return undefined;
  const wrongFirst = all.toSorted((a, b) => Number(isFailure(b.verdict)) - Number(isFailure(a.verdict)));
  const shown = new Set(wrongFirst.slice(0, MAX_ROWS));
  const largest = all.reduce((bytes, { request }) => Math.max(bytes, Number(request.bytes)), 1);
  const rows = all.filter((check) => shown.has(check)).map((check) => row(check, largest));
  const rest = all.length - shown.size;
  return markup`<figure class="chart">${rows}<figcaption>Each bar is a request, to the scale of its computed limit
(the line). Solid: granted. Outlined: refused. Red: the kernel decided wrongly.
${rest > 0 && `${plural(rest, 'more request')} not drawn.`}</figcaption></figure>`;
}

function row({ name, verdict, request }: Charted, largest: number): Markup {
  const decision = request.granted ? 'granted' : 'refused';
  const wrong = isFailure(verdict);
  const percent = percentOf(request, largest);
  const width = `${Math.max(0.5, Math.min(percent, MAX_PERCENT)).toFixed(2)}%`;
  const limit = request.limitBytes !== undefined && `${LIMIT_PERCENT}%`;
  return markup`<div class="request ${decision}${wrong && ' wrong'}"><span>${name}</span>
<svg aria-hidden="true"><rect x="1" y="5" height="12" width="${width}"/>
${percent > MAX_PERCENT && markup`<text x="100%" y="15" text-anchor="end">»</text>`}
${limit && markup`<line x1="${limit}" x2="${limit}" y1="0" y2="22"/>`}</svg>
<span>mode ${request.mode}: ${formatBytes(BigInt(request.bytes))} <b>${wrong && 'wrongly '}${decision}</b>,
${distance(request)}</span></div>`;
}

function percentOf({ bytes, limitBytes }: RequestFigure, largest: number): number {
  if (limitBytes === undefined) return (Number(bytes) / largest) * MAX_PERCENT;
  return Number(limitBytes) > 0 ? (Number(bytes) / Number(limitBytes)) * LIMIT_PERCENT : Infinity;
}

/** In words, because a request that is one page over the limit looks just like one that is on it. */
function distance({ bytes, limitBytes }: RequestFigure): string {
  if (limitBytes === undefined) return 'no limit';
  const excess = BigInt(bytes) - BigInt(limitBytes);
  if (excess === 0n) return 'exactly the limit';
  const gap = excess > 0n ? `${formatBytes(excess)} over` : `${formatBytes(-excess)} under`;
  return `${gap} the limit of ${formatBytes(BigInt(limitBytes))}`;
}
