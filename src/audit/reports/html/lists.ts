import type { AuditRecord } from '../../record.js';
import { renderRankingTable } from './charts.js';
import {
  counted,
  safeHtml,
  formatUtcTime,
  untrustedHtml,
  htmlNote,
  htmlTable,
  type HtmlContent,
  type SafeHtml,
} from './safe-html.js';
import { agentLabelOf, refusalCauseOf, type CappedMap, type ReportSummary } from './summary.js';

const SCOPES = {
  once: 'once',
  '15m': 'for 15 minutes',
  project: 'for the project',
  always: 'always',
};

export function refusals({ totals, byCause }: ReportSummary): SafeHtml {
  const causes = [
    renderRankingTable('Cause', byCause),
    htmlNote('The requests themselves are in the appendix.'),
  ];
  return safeHtml`<h2>Refusals</h2>${totals.refused > 0 ? causes : htmlNote('Nothing was refused.')}`;
}

/** It runs to pages, so it comes last. */
export function appendix({ refusals: listed }: ReportSummary): HtmlContent {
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

export function approvals({ approvals: rulings }: ReportSummary): SafeHtml {
  const columns = { Time: 'time', Decision: 'wide', Request: '', Calls: 'number' };
  const rows = [...rulings.values.values()]
    .sort((one, other) => other.approval.time.localeCompare(one.approval.time))
    .map(({ approval: { decision, scope = 'once', by, via, time, note: said }, record, calls }) => [
      when(time, record.id),
      [
        decision === 'allow'
          ? `Allowed ${SCOPES[scope]}`
          : safeHtml`<span class="bad">Denied</span>`,
        aside(`${by}, ${via}`),
        aside(said && `Note: ${said}`),
      ],
      record.kind === 'call'
        ? [request(record), aside(agentLabelOf(record))]
        : untrustedHtml(record.detail),
      calls,
    ]);
  return safeHtml`<h2>Approvals</h2>${list(rulings, columns, rows, 'No person decided on a call.')}`;
}

export function profiles({ agreements }: ReportSummary): SafeHtml {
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
      safeHtml`${formatUtcTime(firstSeen)} to<br>${formatUtcTime(lastSeen)}`,
      calls,
    ]);
  const legend =
    'Negotiated: the server named the profile in its handshake. Attested: the config vouches for the server, ' +
    'which itself promised nothing. A server that was turned away is in the appendix.';
  return safeHtml`<div class="whole"><h2>Profiles per server</h2>
${rows.length > 0 && htmlNote(legend)}
${list(agreements, columns, rows, 'No server was reached.')}</div>`;
}

export function changes({ changes: listed }: ReportSummary): SafeHtml {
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
  return rows.length === 0
    ? htmlNote(ifEmpty)
    : [leftOut > 0 && htmlNote(omission), htmlTable(columns, rows)];
}

function when(time: string, id: number): SafeHtml {
  return safeHtml`${formatUtcTime(time)}${aside(`Record ${id}`)}`;
}

function request({ server, tool, method, arguments: json }: AuditRecord): SafeHtml {
  const shown =
    json !== null && json !== '{}' && safeHtml`<div><code>${untrustedHtml(json)}</code></div>`;
  return safeHtml`${server !== null && [untrustedHtml(server), ' › ']}<b>${untrustedHtml(tool ?? method)}</b>${shown}`;
}

function aside(text: string | null | undefined): HtmlContent {
  return text && safeHtml`<div class="quiet">${untrustedHtml(text)}</div>`;
}
