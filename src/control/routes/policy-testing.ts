import { setImmediate as nextTurn } from 'node:timers/promises';
import { streamAuditRecords } from '../../audit/search/stream-records.js';
import { parseConfig } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import type { Config } from '../../config/schema.js';
import { loadDirectory } from '../../enforcement/directory/snapshot.js';
import { replayAuditRecord } from '../../enforcement/policy-testing/replay.js';
import { PolicyVersionStore } from '../../enforcement/policy-testing/versions.js';
import type { Database } from '../../platform/database/database.js';
import { describeRule } from '../../policy/describe.js';
import type { RouteReply } from '../api.js';
import type { ControlContext } from '../context.js';
import { createRouter, toIsoTime, type ControlRouter } from '../router.js';

const MAX_RECORDS = 20_000;
const MAX_LISTED = 200;
const RECORDS_PER_TURN = 100;

type ReplayReply = RouteReply<'POST /config/replay'>;

/** Describes and tests a config's text before it is saved. */
export function policyTestingRoutes({ home, database, config }: ControlContext): ControlRouter {
  return createRouter({
    'POST /config/sentences': ({ body }) =>
      parseConfig(home.configFile, body.text)
        .rules()
        .map((rule) => {
          const { name, decision, isSimulated = false, line, path } = rule;
          const server = path[0] === 'servers' ? String(path[1]) : null;
          return { name, decision, isSimulated, server, line, sentence: describeRule(rule) };
        }),
    'POST /config/replay': ({ body }) => {
      const candidate = parseConfig(home.configFile, body.text).config;
      return replayLatest(database, applyManagedConfig(candidate, config.managed));
    },
    'GET /policy-versions/:version': ({ version }) => {
      const found = new PolicyVersionStore(database).find(version);
      return { ...found, time: toIsoTime(found.time) };
    },
  });
}

async function replayLatest(database: Database, config: Config): Promise<ReplayReply> {
  const directory = await loadDirectory(config);
  const totals = { same: 0, changed: 0, unknown: 0 };
  const calls: ReplayReply['calls'] = [];
  let read = 0;
  for (const record of streamAuditRecords(database, {}, MAX_RECORDS)) {
    const result = replayAuditRecord(record, config, directory);
    if (result) {
      totals[result.status] += 1;
    }
    if (result && result.status !== 'same' && calls.length < MAX_LISTED) {
      calls.push(result);
    }
    // Yields, because live calls share this event loop.
    if ((read += 1) % RECORDS_PER_TURN === 0) {
      await nextTurn();
    }
  }
  return { totals, isPartial: read === MAX_RECORDS, calls };
}
