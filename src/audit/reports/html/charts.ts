import type { TimelineChart } from '../../search/timeline.js';
import { htmlCount, safeHtml, formatUtcTime, type SafeHtml } from './safe-html.js';

const PLOT = { left: 48, top: 8, width: 680, height: 140 };
const MAX_LABELS = 7;
const DAY_MS = 86_400_000;
const UNITS = [
  ['day', DAY_MS],
  ['hour', 3_600_000],
  ['minute', 60_000],
] as const;
// Not formatters: making one loads 9 MB of locale data, and the daemon imports this file.
const DAY = { timeZone: 'UTC', day: 'numeric', month: 'short' } as const;
const DAY_LABEL = { ...DAY, year: 'numeric' } as const;
const HOUR_LABEL = { ...DAY, hour: '2-digit', minute: '2-digit' } as const;

/** Calls and refusals over time, as stacked bars. */
export function renderTimelineChart({ bucketMs, buckets }: TimelineChart): SafeHtml {
  const axisMax = roundUp(Math.max(...buckets.map(({ allowed, refused }) => allowed + refused)));
  const step = PLOT.width / buckets.length;
  const width = Math.min(step * 0.76, 40);
  const heightOf = (count: number): number =>
    count === 0 ? 0 : Math.max(1.5, (count / axisMax) * PLOT.height);
  const floor = PLOT.top + PLOT.height;

  const grid = [0, axisMax / 2, axisMax].map((count) => {
    const y = floor - heightOf(count);
    return safeHtml`<path d="M${PLOT.left} ${y}h${PLOT.width}"/>
<text x="${PLOT.left - 6}" y="${y + 4}" text-anchor="end">${count}</text>`;
  });
  const bars = buckets.map(({ time, allowed, refused }, index) => {
    const middle = PLOT.left + (index + 0.5) * step;
    const bar = (kind: string, base: number, count: number): SafeHtml =>
      safeHtml`<rect class="${kind}" x="${middle - width / 2}" y="${base - heightOf(count)}" width="${width}" height="${heightOf(count)}"/>`;
    const isLabelled = index % Math.ceil(buckets.length / MAX_LABELS) === 0;
    const label = new Date(time).toLocaleString(
      'en-GB',
      bucketMs < DAY_MS ? HOUR_LABEL : DAY_LABEL,
    );
    return safeHtml`<g><title>${formatUtcTime(time)}: ${allowed} allowed, ${refused} refused</title>
${bar('refused', floor, refused)}${bar('allowed', floor - heightOf(refused), allowed)}</g>
${isLabelled && safeHtml`<text x="${middle}" y="${floor + 17}" text-anchor="middle">${label}</text>`}`;
  });

  const [unit, unitMs] = UNITS.find(([, size]) => bucketMs >= size) ?? UNITS[2];
  return safeHtml`<figure>
<svg viewBox="0 0 760 172" role="img" aria-label="Calls and refusals over time">${grid}${bars}</svg>
<figcaption><i class="allowed"></i>Allowed <i class="refused"></i>Refused
<span>Each bar covers ${htmlCount(bucketMs / unitMs, unit)}.</span></figcaption>
</figure>`;
}

/** The next round number whose half is whole. */
function roundUp(count: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(count, 1)));
  return Math.max(2, Math.ceil(count / power / 2) * 2 * power);
}
