import { isDeepStrictEqual } from 'node:util';
import { Hono } from 'hono';
import { z } from 'zod';
import { appendRuleToConfig, replaceConfig } from '../../config/edit.js';
import { ConfigError, type ConfigFileProblem } from '../../config/error.js';
import { sha256Hex, readConfigText } from '../../config/load.js';
import { describeManagedLayer } from '../../config/managed/describe.js';
import type { ManagedConfig } from '../../config/managed/load.js';
import { checkRules, type RuleCheckSources } from '../../enforcement/policy-testing/check-rules.js';
import { DECISIONS } from '../../policy/schema.js';
import type { ConfigFileText, ConfigDiagnostic } from '../api.js';
import type { ControlContext } from '../context.js';
import { KnownToolsCache } from '../known-tools.js';
import { bodyOf } from '../requests.js';

const text = z.string().transform((written) => written.replace(/\r\n?/g, '\n'));
const draftSchema = z.object({
  text,
  decision: z.enum(DECISIONS),
  server: z.string(),
  method: z.string(),
  tool: z.string().optional(),
  agent: z.string().optional(),
});

export function configRoutes(services: ControlContext): Hono {
  const { home, daemon, config, directory } = services;
  const app = new Hono();
  const path = home.configFile;
  const read = (): ConfigFileText => {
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

  app.get('/managed', (context) => context.json(config.managed.layers.map(describeManagedLayer)));
  app.get('/config', (context) => context.json(read()));
  app.put('/config', async (context) => {
    const body = await bodyOf(context, z.object({ text, digest: z.string() }));
    replaceConfig(path, body.text, body.digest);
    await daemon.reload();
    return context.json(read());
  });
  app.post('/config/check', async (context) => {
    const body = await bodyOf(context, z.object({ text }));
    return context.json(await problemsIn(path, body.text, config.managed, sources));
  });
  app.post('/config/rule', async (context) => {
    const { text, decision, server, method, tool, agent } = await bodyOf(context, draftSchema);
    const terms = [
      { mcp_server: server },
      tool === undefined ? { mcp_method: method } : { mcp_tool: tool },
      ...(agent === undefined ? [] : [{ agent }]),
    ];
    const name = `${decision}-${server}-${tool ?? method}`.replace(/[^\w.-]+/g, '-').slice(0, 80);
    return context.json({
      text: appendRuleToConfig(path, text, name, { [decision]: { and: terms } }),
    });
  });
  return app;
}

async function problemsIn(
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
