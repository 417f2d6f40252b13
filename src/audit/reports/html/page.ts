import { hash } from 'node:crypto';
import { pluralize } from '../../../platform/plural.js';
import type { AuditRecord } from '../../record.js';
import type { DecisionCounts, TimelineChart } from '../../search/timeline.js';
import { describeChainFault, type ChainVerification } from '../../verify.js';
import type { AuditReportFormat, AuditReportInput } from '../format.js';
import { safeHtml, SafeHtml, untrustedHtml, type HtmlContent } from './safe-html.js';
import { REPORT_STYLESHEET } from './style.js';
import {
  agentLabelOf,
  refusalCauseOf,
  ReportSummary,
  type CappedMap,
  type DecisionCountsByKey,
} from './summary.js';

/** If escaping ever fails, the page still runs nothing, loads nothing and sends nothing. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${hash('sha256', REPORT_STYLESHEET, 'base64')}'`,
  "base-uri 'none'",
  "form-action 'none'",
].join('; ');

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

const MAX_RANKED = 10;
const SCOPES = {
  once: 'once',
  '15m': 'for 15 minutes',
  project: 'for the project',
  always: 'always',
};

/** One page for an auditor, which needs no other file. */
export const htmlReport: AuditReportFormat = {
  extension: 'html',
  mediaType: 'text/html',
  chainShare: 0.5,
  *write(source) {
    const summary = new ReportSummary();
    for (const record of source.records) {
      summary.add(record);
      yield '';
    }
    const verification = yield* source.checkChain();

    yield safeHtml`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${new SafeHtml(CONTENT_SECURITY_POLICY)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>MCP Firewall audit report</title>
<style>${new SafeHtml(REPORT_STYLESHEET)}</style>
</head>
<body>
<main>
${heading(source, summary, verification)}
${activity(source, summary)}
${refusals(summary)}
${approvals(summary)}
${profiles(summary)}
${changes(summary)}
${chain(verification)}
${appendix(summary)}
</main>
</body>
</html>
`.text;
  },
};

function heading(
  source: AuditReportInput,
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
    ['Allowed by the user', approved],
    ['Allowed, then failed', failed],
  ];
  return safeHtml`<header>
<p class="quiet">MCP Firewall</p>
<h1>Audit report</h1>
<p class="quiet">Made ${utc(source.now)}. All times are in UTC.</p>
</header>
<dl class="facts">${facts.map(([term, value]) => safeHtml`<dt>${term}</dt><dd>${value}</dd>`)}</dl>
<dl class="totals">${totals.map(([term, count]) => safeHtml`<div><dt>${term}</dt><dd>${count}</dd></div>`)}</dl>`;
}

function activity(source: AuditReportInput, summary: ReportSummary): SafeHtml {
  const { timeline, totals } = summary;
  if (totals.allowed + totals.refused === 0) {
    return safeHtml`<h2>Activity</h2>${note('No calls match.')}`;
  }
  spanOf(source, summary).forEach((time) => timeline.cover(time));
  const simulated = safeHtml`Simulated rules would have refused ${totals.simulated} of the allowed calls.`;
  return safeHtml`<h2>Activity</h2>
${timelineChart(timeline.chart())}
${totals.simulated > 0 && note(simulated)}
${ranking('Server', summary.byServer)}
${ranking('Agent', summary.byAgent)}
${note('A token proves an agent’s name. Nothing checks a claimed one.')}
${ranking('Tool or method', summary.byTool)}`;
}

function chain({ start, head, fault }: ChainVerification): SafeHtml {
  const state = fault
    ? safeHtml`<b class="bad">The chain is broken:</b> ${describeChainFault(fault)}. Records from there on, and figures that count them, cannot be relied on.`
    : safeHtml`<b>The chain is intact.</b> Every entry of the log was checked, whatever the search.`;
  const holds = safeHtml`<p>It holds up to entry ${String(head.id)}, whose hash is<br><code>${head.hash}</code></p>`;
  return safeHtml`<div class="whole"><h2>State of the chain</h2>
<p>${state}</p>
${start && safeHtml`<p>It starts after entry ${String(start.id)}, the last that retention removed, whose hash was<br><code>${start.hash}</code></p>`}
${head.id > 0 && holds}
${note(
  'Each entry’s hash covers the entry before it. The chain has no secret key, so whoever can write the log can ' +
    'rebuild it. Keep this report where agents cannot write: while the log verifies and that entry has this hash, ' +
    'nothing up to it has changed. The chain does not cover the search index, from which a search takes its ' +
    'records, and does not show that no call went around the firewall.',
)}</div>`;
}

function spanOf(
  { filter, limit, now }: AuditReportInput,
  { earliest, latest, totals }: ReportSummary,
): number[] {
  const start = totals.records >= limit ? earliest : (filter.since ?? earliest);
  return [start, filter.until ?? Math.max(now, latest)];
}

function periodOf(source: AuditReportInput, summary: ReportSummary): string {
  const [start, end] = spanOf(source, summary).map((time) => Number.isFinite(time) && utc(time));
  return start ? `${start} to ${end || ''}` : `Up to ${end || ''}`;
}

function searchOf({ filter }: AuditReportInput): HtmlContent {
  const { text, server, tool, agent, decision } = filter;
  const parts = Object.entries({ words: text, server, tool, agent, decision })
    .flatMap(([field, value]) =>
      value ? safeHtml`${field} <code>${untrustedHtml(value)}</code>` : [],
    )
    .concat(filter.simulated ? safeHtml`only what a simulated rule would have refused` : []);
  return parts.length === 0 ? 'Everything' : parts.map((part, index) => [index > 0 && ', ', part]);
}

function refusals({ totals, byCause }: ReportSummary): SafeHtml {
  const causes = [ranking('Cause', byCause), note('The requests themselves are in the appendix.')];
  return safeHtml`<h2>Refusals</h2>${totals.refused > 0 ? causes : note('Nothing was refused.')}`;
}

/** It can be several pages long, so it comes last. */
function appendix({ refusals: listed }: ReportSummary): HtmlContent {
  const columns = { Time: 'time', Agent: 'narrow', Request: '', Cause: 'wide' };
  const rows = [...listed.values.values()].map((record) => [
    when(record.time, record.id),
    untrustedHtml(agentLabelOf(record)),
    request(record),
    [untrustedHtml(refusalCauseOf(record)), aside(record.detail)],
  ]);
  return (
    rows.length > 0 && [safeHtml`<h2>Appendix: refused requests</h2>`, list(listed, columns, rows)]
  );
}

function approvals({ approvals: listed }: ReportSummary): SafeHtml {
  const columns = { Time: 'time', Decision: 'wide', Request: '', Calls: 'number' };
  const rows = [...listed.values.values()]
    .sort((one, other) => other.approval.time.localeCompare(one.approval.time))
    .map(
      ({ approval: { decision, scope = 'once', by, via, time, note: comment }, record, calls }) => [
        when(time, record.id),
        [
          decision === 'allow'
            ? `Allowed ${SCOPES[scope]}`
            : safeHtml`<span class="bad">Denied</span>`,
          aside(`${by}, ${via}`),
          aside(comment && `Note: ${comment}`),
        ],
        record.kind === 'call'
          ? [request(record), aside(agentLabelOf(record))]
          : untrustedHtml(record.detail),
        calls,
      ],
    );
  return safeHtml`<h2>Approvals</h2>${list(listed, columns, rows, 'The user did not allow or deny any call.')}`;
}

function profiles({ agreements }: ReportSummary): SafeHtml {
  const columns = { Server: 'narrow', 'Profiles in force': '', Seen: 'span', Calls: 'number' };
  const rows = [...agreements.values.values()]
    .sort((one, other) => one.server.localeCompare(other.server))
    .map(({ server, profiles: agreed, firstSeen, lastSeen, calls }) => [
      untrustedHtml(server),
      agreed.length === 0
        ? untrustedHtml(null)
        : agreed.map(
            ({ url, source }) => safeHtml`<div>${untrustedHtml(url)} <b>${source}</b></div>`,
          ),
      safeHtml`${utc(firstSeen)} to<br>${utc(lastSeen)}`,
      calls,
    ]);
  const legend =
    'Negotiated: the server named the profile in its handshake. Attested: the config states that the server meets the profile, ' +
    'and the server did not confirm it. A server that was refused is in the appendix.';
  return safeHtml`<div class="whole"><h2>Profiles per server</h2>
${rows.length > 0 && note(legend)}
${list(agreements, columns, rows, 'No server was reached.')}</div>`;
}

function changes({ changes: listed }: ReportSummary): SafeHtml {
  const columns = { Time: 'time', Event: 'narrow', Detail: '' };
  const rows = [...listed.values.values()].map((record) => [
    when(record.time, record.id),
    untrustedHtml(record.method),
    untrustedHtml(record.detail ?? record.agent),
  ]);
  return safeHtml`<h2>Changes to the firewall</h2>
${list(listed, columns, rows, 'No change to the config, tokens, grants or the block matches.')}`;
}

function list(
  { leftOut }: CappedMap<unknown>,
  columns: Record<string, string>,
  rows: HtmlContent[][],
  ifEmpty?: string,
): HtmlContent {
  const omission = safeHtml`The newest ${rows.length} are listed. Left out: ${counted(leftOut, 'older record')}, which a CSV or JSON Lines export of this search has.`;
  return rows.length === 0 ? note(ifEmpty) : [leftOut > 0 && note(omission), table(columns, rows)];
}

function when(time: string, id: number): SafeHtml {
  return safeHtml`${utc(time)}${aside(`Record ${id}`)}`;
}

function request({ server, tool, method, arguments: json }: AuditRecord): SafeHtml {
  const shown =
    json !== null && json !== '{}' && safeHtml`<div><code>${untrustedHtml(json)}</code></div>`;
  return safeHtml`${server !== null && [untrustedHtml(server), ' › ']}<b>${untrustedHtml(tool ?? method)}</b>${shown}`;
}

function aside(text: string | null | undefined): HtmlContent {
  return text && safeHtml`<div class="quiet">${untrustedHtml(text)}</div>`;
}

/** The busiest rows of a tally, each with a bar, and one row for all the rest. */
function ranking(heading: string, { values, leftOut }: DecisionCountsByKey): SafeHtml {
  const rows = [...values].sort(([, one], [, other]) => total(other) - total(one));
  const shown = rows
    .slice(0, MAX_RANKED)
    .map(([key, counts]) => ({ label: untrustedHtml(key), ...counts }));
  const rest = rows.slice(MAX_RANKED).map(([, counts]) => counts);
  if (rest.length > 0) {
    shown.push({
      label: safeHtml`<span class="quiet">${counted(rest.length, 'other')}</span>`,
      allowed: rest.reduce((sum, { allowed }) => sum + allowed, 0),
      refused: rest.reduce((sum, { refused }) => sum + refused, 0),
    });
  }

  const most = Math.max(...shown.map(total));
  const hasAllowed = shown.some(({ allowed }) => allowed > 0);
  const columns = { [heading]: '', Share: 'bar', ...(hasAllowed && { Allowed: 'number' }) };
  const cells = shown.map((row) => [
    row.label,
    shareBar(row, most),
    ...(hasAllowed ? [row.allowed] : []),
    row.refused,
  ]);
  return safeHtml`<div class="whole">${table({ ...columns, Refused: 'number' }, cells)}
${leftOut > 0 && note(safeHtml`Left out, as there were too many names: ${counted(leftOut, 'record')}.`)}</div>`;
}

function shareBar({ allowed, refused }: DecisionCounts, most: number): SafeHtml {
  const widthOf = (count: number): number =>
    count === 0 ? 0 : Math.max(0.6, (count / most) * 100);
  return safeHtml`<svg viewBox="0 0 101 4" preserveAspectRatio="none" aria-hidden="true">
<rect class="refused" width="${widthOf(refused)}" height="4"/>
<rect class="allowed" x="${widthOf(refused)}" width="${widthOf(allowed)}" height="4"/></svg>`;
}

/** `columns` gives each heading a class, which sets its width and alignment. */
function table(columns: Record<string, string>, rows: HtmlContent[][]): SafeHtml {
  const classes = Object.values(columns);
  const headings = Object.entries(columns).map(
    ([heading, kind]) => safeHtml`<th scope="col" class="${kind}">${heading}</th>`,
  );
  const lines = rows.map((row) => {
    const cells = row.map((cell, index) => safeHtml`<td class="${classes[index]}">${cell}</td>`);
    return safeHtml`<tr>${cells}</tr>\n`;
  });
  return safeHtml`<table><thead><tr>${headings}</tr></thead><tbody>\n${lines}</tbody></table>`;
}

function note(content: HtmlContent): SafeHtml {
  return safeHtml`<p class="note">${content}</p>`;
}

function total({ allowed, refused }: DecisionCounts): number {
  return allowed + refused;
}

/** Calls and refusals over time, as stacked bars. */
function timelineChart({ bucketMs, buckets }: TimelineChart): SafeHtml {
  const axisMax = roundUp(Math.max(...buckets.map(total)));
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
    return safeHtml`<g><title>${utc(time)}: ${allowed} allowed, ${refused} refused</title>
${bar('refused', floor, refused)}${bar('allowed', floor - heightOf(refused), allowed)}</g>
${isLabelled && safeHtml`<text x="${middle}" y="${floor + 17}" text-anchor="middle">${label}</text>`}`;
  });

  const [unit, unitMs] = UNITS.find(([, size]) => bucketMs >= size) ?? UNITS[2];
  return safeHtml`<figure>
<svg viewBox="0 0 760 172" role="img" aria-label="Calls and refusals over time">${grid}${bars}</svg>
<figcaption><i class="allowed"></i>Allowed <i class="refused"></i>Refused
<span>Each bar covers ${counted(bucketMs / unitMs, unit)}.</span></figcaption>
</figure>`;
}

/** The next round number whose half is whole. */
function roundUp(count: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(count, 1)));
  return Math.max(2, Math.ceil(count / power / 2) * 2 * power);
}

function counted(count: number, noun: string): SafeHtml {
  return safeHtml`${count} ${pluralize(count, noun)}`;
}

/** As `2026-03-01 14:05:09`, in UTC. */
function utc(time: string | number): string {
  return new Date(time).toISOString().slice(0, 19).replace('T', ' ');
}
