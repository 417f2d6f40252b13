import { setImmediate as nextTurn } from 'node:timers/promises';
import { Hono, type Context } from 'hono';
import { z } from 'zod';
import { streamAuditRecords } from '../../audit/search/stream-records.js';
import { parseConfig, type LoadedConfig } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import { loadDirectory } from '../../enforcement/directory/snapshot.js';
import { replayAuditRecord } from '../../enforcement/policy-testing/replay.js';
import { PolicyVersionStore } from '../../enforcement/policy-testing/versions.js';
import { describeRule } from '../../policy/describe.js';
import type { PolicyVersion, Replay, RuleSentence } from '../api.js';
import type { ControlContext } from '../context.js';
import { bodyOf, toIsoTime } from '../requests.js';

const MAX_RECORDS = 20_000;
const MAX_LISTED = 200;
const RECORDS_PER_TURN = 100;

/** Trying a config before it is saved. */
export function policyTestingRoutes({ home, database, config: live }: ControlContext): Hono {
  const app = new Hono();
  const candidate = async (context: Context): Promise<LoadedConfig> =>
    parseConfig(home.configFile, (await bodyOf(context, z.object({ text: z.string() }))).text);

  app.post('/config/sentences', async (context) => {
    const sentences = (await candidate(context)).rules().map((rule): RuleSentence => {
      const { name, decision, isSimulated = false, line, path } = rule;
      const server = path[0] === 'servers' ? String(path[1]) : null;
      return { name, decision, isSimulated, server, line, sentence: describeRule(rule) };
    });
    return context.json(sentences);
  });

  app.post('/config/replay', async (context) => {
    const config = applyManagedConfig((await candidate(context)).config, live.managed);
    const directory = await loadDirectory(config);
    const replay: Replay = {
      totals: { same: 0, changed: 0, unknown: 0 },
      isPartial: false,
      calls: [],
    };
    let read = 0;
    for (const record of streamAuditRecords(database, {}, MAX_RECORDS)) {
      const replayed = replayAuditRecord(record, config, directory);
      if (replayed) {
        replay.totals[replayed.status] += 1;
      }
      if (replayed && replayed.status !== 'same' && replay.calls.length < MAX_LISTED) {
        replay.calls.push(replayed);
      }
      // Calls share this event loop.
      if ((read += 1) % RECORDS_PER_TURN === 0) {
        await nextTurn();
      }
    }
    return context.json({ ...replay, isPartial: read === MAX_RECORDS } satisfies Replay);
  });

  app.get('/policy-versions/:version', (context) => {
    const found = new PolicyVersionStore(database).find(context.req.param('version'));
    return context.json({ ...found, time: toIsoTime(found.time) } satisfies PolicyVersion);
  });
  return app;
}
