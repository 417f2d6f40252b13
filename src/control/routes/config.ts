import { setImmediate as nextTurn } from 'node:timers/promises';
import { streamAuditRecords } from '../../audit/search/stream-records.js';
import { appendRuleToConfig, replaceConfig } from '../../config/edit.js';
import { ConfigError, type ConfigFileProblem } from '../../config/error.js';
import { parseConfig, readConfigText, sha256Hex } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import { describeManagedLayer } from '../../config/managed/describe.js';
import type { Config } from '../../config/schema.js';
import { loadDirectory } from '../../enforcement/directory/snapshot.js';
import { findRuleWarnings } from '../../enforcement/policy-testing/check-rules.js';
import { replayAuditRecord } from '../../enforcement/policy-testing/replay.js';
import { PolicyVersionStore } from '../../enforcement/policy-testing/versions.js';
import type { Database } from '../../platform/database/database.js';
import { describeRule } from '../../policy/describe.js';
import type { ConfigDiagnostic, RouteReply } from '../api.js';
import type { ControlContext } from '../context.js';
import { cachedRuleCheckSources } from '../known-tools.js';
import { createControlRouter, toIsoTime, type ControlRouter } from '../router.js';

const MAX_REPLAYED = 20_000;
const MAX_LISTED = 200;
const RECORDS_PER_TURN = 100;

/** Reads and saves the config file, and checks, describes and tests a text before it is saved. */
export function configRoutes(services: ControlContext): ControlRouter {
  const { home, daemon, config, database } = services;
  const path = home.configFile;
  const read = (): RouteReply<'GET /config'> => {
    const { text } = readConfigText(path);
    return { path, text, digest: sha256Hex(text) };
  };
  const sources = cachedRuleCheckSources(services);

  return createControlRouter({
    'GET /managed': () => config.managed.layers.map(describeManagedLayer),
    'GET /config': read,
    'PUT /config': ({ body: { text, digest } }) => {
      replaceConfig(path, text, digest);
      return daemon.reload().then(read);
    },
    'POST /config/check': async ({ body }) => {
      try {
        const { warnings, notes } = await findRuleWarnings(
          path,
          body.text,
          config.managed,
          sources,
        );
        return [
          ...warnings.map((warning) => toDiagnostic('warning', warning)),
          ...notes.map((message) => toDiagnostic('info', { message })),
        ];
      } catch (error) {
        if (error instanceof ConfigError) {
          return error.problems.map((problem) => toDiagnostic('error', problem));
        }
        throw error;
      }
    },
    'POST /config/rule': ({ body: { text, decision, server, method, tool, agent } }) => {
      const terms = [
        { mcp_server: server },
        tool === undefined ? { mcp_method: method } : { mcp_tool: tool },
        ...(agent === undefined ? [] : [{ agent }]),
      ];
      const name = `${decision}-${server}-${tool ?? method}`.replace(/[^\w.-]+/g, '-').slice(0, 80);
      return { text: appendRuleToConfig(path, text, name, { [decision]: { and: terms } }) };
    },
    'POST /config/sentences': ({ body }) =>
      parseConfig(path, body.text)
        .rules()
        .map((rule) => {
          const { name, decision, isSimulated = false, line, path } = rule;
          const server = path[0] === 'servers' ? String(path[1]) : null;
          return { name, decision, isSimulated, server, line, sentence: describeRule(rule) };
        }),
    'POST /config/replay': ({ body }) => {
      const candidate = parseConfig(path, body.text).config;
      return replayLatest(database, applyManagedConfig(candidate, config.managed));
    },
    'GET /policy-versions/:version': ({ version }) => {
      const found = new PolicyVersionStore(database).find(version);
      return { ...found, time: toIsoTime(found.time) };
    },
  });
}

function toDiagnostic(
  severity: ConfigDiagnostic['severity'],
  { position, message }: ConfigFileProblem,
): ConfigDiagnostic {
  return { severity, line: 1, column: 1, ...position, message };
}

type ReplayReply = RouteReply<'POST /config/replay'>;

async function replayLatest(database: Database, config: Config): Promise<ReplayReply> {
  const directory = await loadDirectory(config);
  const totals = { same: 0, changed: 0, unknown: 0 };
  const calls: ReplayReply['calls'] = [];
  let read = 0;
  for (const record of streamAuditRecords(database, {}, MAX_REPLAYED)) {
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
  return { totals, isPartial: read === MAX_REPLAYED, calls };
}
