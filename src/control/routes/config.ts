import { isDeepStrictEqual } from 'node:util';
import { appendRuleToConfig, replaceConfig } from '../../config/edit.js';
import { ConfigError, type ConfigFileProblem } from '../../config/error.js';
import { sha256Hex, readConfigText } from '../../config/load.js';
import { describeManagedLayer } from '../../config/managed/describe.js';
import type { ManagedConfig } from '../../config/managed/load.js';
import { checkRules, type RuleCheckSources } from '../../enforcement/policy-testing/check-rules.js';
import type { ConfigDiagnostic, RouteReply } from '../api.js';
import type { ControlContext } from '../context.js';
import { KnownToolsCache } from '../known-tools.js';
import { createRouter, type ControlRouter } from '../router.js';

export function configRoutes(services: ControlContext): ControlRouter {
  const { home, daemon, config, directory } = services;
  const path = home.configFile;
  const read = (): RouteReply<'GET /config'> => {
    const { text } = readConfigText(path);
    return { path, text, digest: sha256Hex(text) };
  };

  const tools = new KnownToolsCache(services);
  const sources: RuleCheckSources = {
    listTools: (servers) => tools.list(servers),
    // Exports take seconds to read, so a text that names others is checked against them once saved.
    readDirectory: async ({ directory: settings }) => {
      await directory.firstLoad;
      const { current } = directory;
      // An export that cannot be read is no fault of the text, and `GET /status` reports it.
      const isUsable = current !== undefined && !('problem' in current);
      return isUsable && isDeepStrictEqual(settings, config.current.directory)
        ? current
        : undefined;
    },
  };

  return createRouter({
    'GET /managed': () => config.managed.layers.map(describeManagedLayer),
    'GET /config': read,
    'PUT /config': ({ body: { text, digest } }) => {
      replaceConfig(path, text, digest);
      return daemon.reload().then(read);
    },
    'POST /config/check': ({ body }) => diagnose(path, body.text, config.managed, sources),
    'POST /config/rule': ({ body: { text, decision, server, method, tool, agent } }) => {
      const terms = [
        { mcp_server: server },
        tool === undefined ? { mcp_method: method } : { mcp_tool: tool },
        ...(agent === undefined ? [] : [{ agent }]),
      ];
      const name = `${decision}-${server}-${tool ?? method}`.replace(/[^\w.-]+/g, '-').slice(0, 80);
      return { text: appendRuleToConfig(path, text, name, { [decision]: { and: terms } }) };
    },
  });
}

async function diagnose(
  path: string,
  text: string,
  managed: ManagedConfig,
  sources: RuleCheckSources,
): Promise<ConfigDiagnostic[]> {
  const as =
    (severity: ConfigDiagnostic['severity']) =>
    ({ position, message }: ConfigFileProblem): ConfigDiagnostic => ({
      severity,
      line: 1,
      column: 1,
      ...position,
      message,
    });
  try {
    const { warnings, notes } = await checkRules(path, text, managed, sources);
    return [...warnings.map(as('warning')), ...notes.map((message) => as('info')({ message }))];
  } catch (error) {
    if (error instanceof ConfigError) {
      return error.problems.map(as('error'));
    }
    throw error;
  }
}
