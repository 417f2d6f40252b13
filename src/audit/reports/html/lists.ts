import type { AuditRecord } from '../../record.js';
import { ranking } from './charts.js';
import { counted, markup, moment, name, note, table, type Content, type Markup } from './markup.js';
import { agentOf, causeOf, type Bounded, type Summary } from './summary.js';

const SCOPES = {
  once: 'once',
  '15m': 'for 15 minutes',
  project: 'for the project',
  always: 'always',
};

export function refusals({ totals, byCause }: Summary): Markup {
  const causes = [ranking('Cause', byCause), note('The requests themselves are in the appendix.')];
  return markup`<h2>Refusals</h2>${totals.refused > 0 ? causes : note('Nothing was refused.')}`;
}

/** It runs to pages, so it comes last. */
export function appendix({ refusals: listed }: Summary): Content {
  const columns = { Time: 'time', Agent: 'narrow', Request: '', Cause: 'wide' };
  const rows = [...listed.values.values()].map((record) => [
    when(record.time, record.id),
    name(agentOf(record)),
    request(record),
    [name(causeOf(record)), aside(record.detail)],
  ]);
  return (
    rows.length > 0 && [markup`<h2>Appendix: refused requests</h2>`, list(listed, columns, rows)]
  );
}

export function approvals({ rulings }: Summary): Markup {
  const columns = { Time: 'time', Decision: 'wide', Request: '', Calls: 'number' };
  const rows = [...rulings.values.values()]
    .sort((one, other) => other.approval.time.localeCompare(one.approval.time))
    .map(({ approval: { decision, scope = 'once', by, via, time, note: said }, record, calls }) => [
      when(time, record.id),
      [
        decision === 'allow' ? `Allowed ${SCOPES[scope]}` : markup`<span class="bad">Denied</span>`,
        aside(`${by}, ${via}`),
        aside(said && `Note: ${said}`),
      ],
      record.kind === 'call' ? [request(record), aside(agentOf(record))] : name(record.detail),
      calls,
    ]);
  return markup`<h2>Approvals</h2>${list(rulings, columns, rows, 'No person decided on a call.')}`;
}

export function profiles({ agreements }: Summary): Markup {
  const columns = { Server: 'narrow', 'Profiles in force': '', Seen: 'span', Calls: 'number' };
  const rows = [...agreements.values.values()]
    .sort((one, other) => one.server.localeCompare(other.server))
    .map(({ server, profiles: agreed, firstSeen, lastSeen, calls }) => [
      name(server),
      agreed.length === 0
        ? name(null)
        : agreed.map(({ url, source }) => markup`<div>${name(url)} <b>${source}</b></div>`),
      markup`${moment(firstSeen)} to<br>${moment(lastSeen)}`,
      calls,
    ]);
  const legend =
    'Negotiated: the server named the profile in its handshake. Attested: the config vouches for the server, ' +
    'which itself promised nothing. A server that was turned away is in the appendix.';
  return markup`<div class="whole"><h2>Profiles per server</h2>
${rows.length > 0 && note(legend)}
${list(agreements, columns, rows, 'No server was reached.')}</div>`;
}

export function changes({ changes: listed }: Summary): Markup {
  const columns = { Time: 'time', Event: 'narrow', Detail: '' };
  const rows = [...listed.values.values()].map((record) => [
    when(record.time, record.id),
    name(record.method),
    name(record.detail ?? record.agent),
  ]);
  return markup`<h2>Changes to the firewall</h2>
${list(listed, columns, rows, 'No change to the config, tokens, grants or the block matches.')}`;
}

function list(
  { leftOut }: Bounded<unknown>,
  columns: Record<string, string>,
  rows: Content[][],
  ifEmpty?: string,
): Content {
  const omission = markup`The newest ${rows.length} are listed. Left out: ${counted(leftOut, 'older record')}, which a CSV or JSON Lines export of this search has.`;
  return rows.length === 0 ? note(ifEmpty) : [leftOut > 0 && note(omission), table(columns, rows)];
}

function when(time: string, id: number): Markup {
  return markup`${moment(time)}${aside(`Record ${id}`)}`;
}

function request({ server, tool, method, arguments: json }: AuditRecord): Markup {
  const shown = json !== null && json !== '{}' && markup`<div><code>${name(json)}</code></div>`;
  return markup`${server !== null && [name(server), ' › ']}<b>${name(tool ?? method)}</b>${shown}`;
}

function aside(text: string | null | undefined): Content {
  return text && markup`<div class="quiet">${name(text)}</div>`;
}
