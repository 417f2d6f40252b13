import { stringify, type Options } from 'csv-stringify/sync';
import {
  toUnicodeEscape,
  escapeHiddenCharacters,
  escapeHiddenInJson,
} from '../hidden-characters.js';
import type { AuditRecord } from '../record.js';
import { truncateJsonStrings, truncateWithCount } from '../truncate.js';
import type { AuditReportFormat } from './format.js';

/** A cell of Excel holds 32,767 characters, and what is over spills into cells of its own. */
const CELL_CHARACTERS = 32_000;

/** With their full-width and small forms, and the minus sign. */
const SIGNS = '[-=+@\\uff0d\\uff1d\\uff0b\\uff20\\ufe63\\ufe66\\ufe62\\ufe6b\\u2212]';
const FORMULA = new RegExp(`^[\\s"]*${SIGNS}`);
/** Where the comma is the decimal mark, spreadsheets split at semicolons and may ignore quotes. */
const FORMULA_AFTER_SEMICOLON = new RegExp(`(;[\\s"]*)(${SIGNS})`, 'g');
/** A spreadsheet would drop its leading zeros, and its digits past the fifteenth. */
const NUMBER = /^\s*\d+(\.\d*)?(e[-+]?\d+)?\s*$/i;

const OPTIONS: Options = { record_delimiter: 'windows', quoted_string: true };

type Cell = string | number | null | undefined;

const COLUMNS: Record<string, (record: AuditRecord) => Cell> = {
  id: ({ id }) => id,
  time: ({ time }) => time,
  kind: ({ kind }) => kind,
  agent: ({ agent }) => agent,
  agentVerified: ({ agentVerified }) => agentVerified?.toString(),
  person: ({ person }) => person?.email ?? person?.user,
  personVerified: ({ person }) => person?.isVerified.toString(),
  client: ({ client }) => client,
  project: ({ project }) => project,
  server: ({ server }) => server,
  from: ({ from }) => from,
  method: ({ method }) => method,
  tool: ({ tool }) => tool,
  decision: ({ decision }) => decision,
  rules: ({ rules }) => rules.join(', '),
  reasons: ({ reasons }) => reasons.join(', '),
  simulated: ({ simulated }) => simulated && JSON.stringify(simulated),
  approval: ({ approval }) => approval && JSON.stringify(approval),
  profiles: ({ profiles }) => profiles.map(({ url, source }) => `${url} (${source})`).join(', '),
  policyVersion: ({ policyVersion }) => policyVersion,
  outcome: ({ outcome }) => outcome,
  durationMs: ({ durationMs }) => durationMs,
  detail: ({ detail }) => detail,
  arguments: (record) => record.arguments && escapeHiddenInJson(record.arguments),
};

export const csvReport: AuditReportFormat = {
  extension: 'csv',
  mediaType: 'text/csv',
  *write({ records }) {
    // Without the byte order mark, Excel reads the file in the system's code page.
    yield stringify([[...Object.keys(COLUMNS), 'cut']], { record_delimiter: 'windows', bom: true });
    for (const record of records) {
      yield stringify([rowOf(record)], OPTIONS);
    }
  },
};

function rowOf(record: AuditRecord): Cell[] {
  const cut = new Set(record.cut);
  const cells = Object.entries(COLUMNS).map(([name, read]) => {
    const value = read(record);
    if (typeof value !== 'string') {
      return value;
    }
    const text = escapeHiddenCharacters(value).replace(
      FORMULA_AFTER_SEMICOLON,
      (_, lead: string, sign: string) => lead + toUnicodeEscape(sign),
    );
    if (text.length > CELL_CHARACTERS) {
      cut.add(name);
    }
    const truncate = name === 'arguments' ? truncateJsonStrings : truncateWithCount;
    const shortened = truncate(text, CELL_CHARACTERS);
    return FORMULA.test(shortened) || NUMBER.test(shortened) ? `'${shortened}` : shortened;
  });
  return [...cells, [...cut].join(', ')];
}
