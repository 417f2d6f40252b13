import { describeChainFault, type ChainVerification } from '../../verify.js';
import type { ReportSource } from '../format.js';
import { renderRankingTable, renderTimelineChart } from './charts.js';
import {
  safeHtml,
  formatUtcTime,
  untrustedHtml,
  htmlNote,
  type HtmlContent,
  type SafeHtml,
} from './safe-html.js';
import type { ReportSummary } from './summary.js';

export function heading(
  source: ReportSource,
  summary: ReportSummary,
  { start, fault }: ChainVerification,
): SafeHtml {
  const { records, allowed, refused, approved, failed } = summary.totals;
  const isLimited = records >= source.limit;
  const facts: [string, HtmlContent][] = [
    ['Period', periodOf(source, summary)],
    ['Search', searchOf(source)],
    ['Records', [records, isLimited && ', the limit that was set. Any older ones are left out.']],
    ['Chain', fault ? safeHtml`<b class="bad">Broken at entry ${String(fault.id)}</b>` : 'Intact'],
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
  return safeHtml`<header>
<p class="quiet">MCP Firewall</p>
<h1>Audit report</h1>
<p class="quiet">Made ${formatUtcTime(source.now)}. All times are in UTC.</p>
</header>
<dl class="facts">${facts.map(([term, value]) => safeHtml`<dt>${term}</dt><dd>${value}</dd>`)}</dl>
<dl class="totals">${totals.map(([term, count]) => safeHtml`<div><dt>${term}</dt><dd>${count}</dd></div>`)}</dl>`;
}

export function activity(source: ReportSource, summary: ReportSummary): SafeHtml {
  const { timeline, totals } = summary;
  if (totals.allowed + totals.refused === 0) {
    return safeHtml`<h2>Activity</h2>${htmlNote('No calls match.')}`;
  }
  spanOf(source, summary).forEach((time) => timeline.cover(time));
  const simulated = safeHtml`Simulated rules would have refused ${totals.simulated} of the allowed calls.`;
  return safeHtml`<h2>Activity</h2>
${renderTimelineChart(timeline.chart())}
${totals.simulated > 0 && htmlNote(simulated)}
${renderRankingTable('Server', summary.byServer)}
${renderRankingTable('Agent', summary.byAgent)}
${htmlNote('A token proves an agent’s name. Nothing checks a claimed one.')}
${renderRankingTable('Tool or method', summary.byTool)}`;
}

export function chain({ start, head, fault }: ChainVerification): SafeHtml {
  const state = fault
    ? safeHtml`<b class="bad">The chain is broken:</b> ${describeChainFault(fault)}. Records from there on, and figures that count them, cannot be relied on.`
    : safeHtml`<b>The chain is intact.</b> Every entry of the log was checked, whatever the search.`;
  const holds = safeHtml`<p>It holds up to entry ${String(head.id)}, whose hash is<br><code>${head.hash}</code></p>`;
  return safeHtml`<div class="whole"><h2>State of the chain</h2>
<p>${state}</p>
${start && safeHtml`<p>It starts after entry ${String(start.id)}, the last that retention removed, whose hash was<br><code>${start.hash}</code></p>`}
${head.id > 0 && holds}
${htmlNote(
  'Each entry’s hash covers the entry before it. The chain has no secret key, so whoever can write the log can ' +
    'rebuild it. Keep this report where agents cannot write: while the log verifies and that entry has this hash, ' +
    'nothing up to it has changed. The chain does not cover the search index, from which a search takes its ' +
    'records, and does not show that no call went around the firewall.',
)}</div>`;
}

function spanOf(
  { filter, limit, now }: ReportSource,
  { earliest, latest, totals }: ReportSummary,
): number[] {
  const start = totals.records >= limit ? earliest : (filter.since ?? earliest);
  return [start, filter.until ?? Math.max(now, latest)];
}

function periodOf(source: ReportSource, summary: ReportSummary): string {
  const [start, end] = spanOf(source, summary).map(
    (time) => Number.isFinite(time) && formatUtcTime(time),
  );
  return start ? `${start} to ${end || ''}` : `Up to ${end || ''}`;
}

function searchOf({ filter }: ReportSource): HtmlContent {
  const { text, server, tool, agent, decision } = filter;
  const parts = Object.entries({ words: text, server, tool, agent, decision })
    .flatMap(([field, value]) =>
      value ? safeHtml`${field} <code>${untrustedHtml(value)}</code>` : [],
    )
    .concat(filter.simulated ? safeHtml`only what a simulated rule would have refused` : []);
  return parts.length === 0 ? 'Everything' : parts.map((part, index) => [index > 0 && ', ', part]);
}
