/** A large log, with a true chain and the daemon's own index. */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { moveAuditCursor } from '../../dist/audit/cursors.js';
import { outcomeToChainEntry, recordToChainEntry } from '../../dist/audit/record-rows.js';
import { indexNextAuditBatch } from '../../dist/audit/search/search-index.js';
import { AuditChain } from '../../dist/platform/database/audit-chain.js';
import { openDatabase } from '../../dist/platform/database/database.js';
import { makeCall } from './traffic.js';

const FIRST_TIME = Date.UTC(2025, 0, 1);
const STEP_MS = 2000;
const RECORDS_PER_COMMIT = 20_000;

/** When the record with this number was made. */
export const timeOf = (number) => FIRST_TIME + number * STEP_MS;

/** Reads `--records N` and `--keep FOLDER`, beside a benchmark's own options. */
export function readOptions(others = {}) {
  const records = { type: 'string', default: '1000000' };
  const { values } = parseArgs({ options: { records, keep: { type: 'string' }, ...others } });
  if (!/^[1-9]\d*$/.test(values.records)) {
    throw new Error(`--records takes a whole number, not "${values.records}".`);
  }
  return { ...values, records: Number(values.records) };
}

/** Gives the file. A log that is already in the folder is kept, and filled up if it is short. */
export function makeLog(folder, records) {
  mkdirSync(folder, { recursive: true });
  const file = join(folder, 'firewall.db');
  const database = openDatabase(file);
  const last = database.prepare(
    'SELECT time FROM audit_log WHERE record_id IS NULL ORDER BY id DESC LIMIT 1',
  );
  const made = ((last.pluck().get() ?? FIRST_TIME) - FIRST_TIME) / STEP_MS;
  if (made > records) {
    throw new Error(`The log in ${folder} has more than ${records} records. Name another folder.`);
  }

  database.pragma('synchronous = OFF');
  database.pragma('cache_size = -200000');
  const add = database.transaction(addRecords);
  for (let done = made; done < records; done += RECORDS_PER_COMMIT) {
    add(database, done + 1, Math.min(done + RECORDS_PER_COMMIT, records));
    if (process.stderr.isTTY) {
      process.stderr.write(`Making the log: ${Math.floor((100 * done) / records)}%\r`);
    }
  }
  database.close();
  return file;
}

function addRecords(database, first, last) {
  const chain = new AuditChain(database);
  const append = chain.extend();
  for (let number = first; number <= last; number += 1) {
    const { record, end } = makeCall(number);
    const id = append(recordToChainEntry(record, timeOf(number)));
    if (end) {
      append(outcomeToChainEntry(id, end, timeOf(number) + Math.round(end.durationMs)));
    }
  }
  moveAuditCursor(database, 'settled', chain.head().id);
  while (indexNextAuditBatch(database));
}
