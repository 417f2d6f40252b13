import { describeFault, type Verdict } from '../../verify.js';
import type { Source } from '../format.js';
import { ranking, timeChart } from './charts.js';
import { markup, moment, name, note, type Content, type Markup } from './markup.js';
import type { Summary } from './summary.js';

export function heading(source: Source, summary: Summary, { start, fault }: Verdict): Markup {
  const { records, allowed, refused, approved, failed } = summary.totals;
  const isLimited = records >= source.limit;
  const facts: [string, Content][] = [
    ['Period', periodOf(source, summary)],
    ['Search', searchOf(source)],
    ['Records', [records, isLimited && ', the limit that was set. Any older ones are left out.']],
    ['Chain', fault ? markup`<b class="bad">Broken at entry ${String(fault.id)}</b>` : 'Intact'],
  ];
  if (start) {
    facts.push([
      'Retention',
      `The entries up to ${start.id} have been removed, and are not counted.`,
    ]);
  }
  const totals: [string, number][] = [
    ['Calls allowed', allowed],
    ['Refused', refused],
    ['Allowed by a person', approved],
    ['Allowed, then failed', failed],
  ];
  return markup`<header>
<p class="quiet">MCP Firewall</p>
<h1>Audit report</h1>
<p class="quiet">Made ${moment(source.now)}. All times are in UTC.</p>
</header>
<dl class="facts">${facts.map(([term, value]) => markup`<dt>${term}</dt><dd>${value}</dd>`)}</dl>
<dl class="totals">${totals.map(([term, count]) => markup`<div><dt>${term}</dt><dd>${count}</dd></div>`)}</dl>`;
}

export function activity(source: Source, summary: Summary): Markup {
  const { timeline, totals } = summary;
  if (totals.allowed + totals.refused === 0) {
    return markup`<h2>Activity</h2>${note('No calls match.')}`;
  }
  spanOf(source, summary).forEach((time) => timeline.cover(time));
  const simulated = markup`Simulated rules would have refused ${totals.simulated} of the allowed calls.`;
  return markup`<h2>Activity</h2>
${timeChart(timeline.chart())}
${totals.simulated > 0 && note(simulated)}
${ranking('Server', summary.byServer)}
${ranking('Agent', summary.byAgent)}
${note('A token proves an agent’s name. Nothing checks a claimed one.')}
${ranking('Tool or method', summary.byTool)}`;
}

export function chain({ start, head, fault }: Verdict): Markup {
  const state = fault
    ? markup`<b class="bad">The chain is broken:</b> ${describeFault(fault)}. Records from there on, and figures that count them, cannot be relied on.`
    : markup`<b>The chain is intact.</b> Every entry of the log was checked, whatever the search.`;
  const holds = markup`<p>It holds up to entry ${String(head.id)}, whose hash is<br><code>${head.hash}</code></p>`;
  return markup`<div class="whole"><h2>State of the chain</h2>
<p>${state}</p>
${start && markup`<p>It starts after entry ${String(start.id)}, the last that retention removed, whose hash was<br><code>${start.hash}</code></p>`}
${head.id > 0 && holds}
${note(
  'Each entry’s hash covers the entry before it. The chain has no secret key, so whoever can write the log can ' +
    'rebuild it. Keep this report where agents cannot write: while the log verifies and that entry has this hash, ' +
    'nothing up to it has changed. The chain does not cover the search index, from which a search takes its ' +
    'records, and does not show that no call went around the firewall.',
)}</div>`;
}

function spanOf({ filter, limit, now }: Source, { earliest, latest, totals }: Summary): number[] {
  const start = totals.records >= limit ? earliest : (filter.since ?? earliest);
  return [start, filter.until ?? Math.max(now, latest)];
}

function periodOf(source: Source, summary: Summary): string {
  const [start, end] = spanOf(source, summary).map((time) => Number.isFinite(time) && moment(time));
  return start ? `${start} to ${end || ''}` : `Up to ${end || ''}`;
}

function searchOf({ filter }: Source): Content {
  const { text, server, tool, agent, decision } = filter;
  const parts = Object.entries({ words: text, server, tool, agent, decision })
    .flatMap(([field, value]) => (value ? markup`${field} <code>${name(value)}</code>` : []))
    .concat(filter.simulated ? markup`only what a simulated rule would have refused` : []);
  return parts.length === 0 ? 'Everything' : parts.map((part, index) => [index > 0 && ', ', part]);
}
