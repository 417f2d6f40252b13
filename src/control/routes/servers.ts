import { Hono } from 'hono';
import { z } from 'zod';
import { addServerToConfig, removeServerFromConfig, setToolDecision } from '../../config/edit.js';
import type { ServerConfig } from '../../config/schema.js';
import { summarizeServer } from '../../config/summary.js';
import { requireServer } from '../../enforcement/require-server.js';
import { arrayAt, objectAt, stringAt } from '../../platform/json/values.js';
import { evaluatePolicy, possibleDecisions } from '../../policy/decide.js';
import { UNKNOWN_FACT, type PolicyIdentity } from '../../policy/facts.js';
import { DECISIONS } from '../../policy/schema.js';
import type { ListedServer, Stderr, ListedTool } from '../api.js';
import type { ControlContext } from '../context.js';
import { toToolOutline } from '../known-tools.js';
import { bodyOf } from '../requests.js';

// The config's own schema judges the entry, in its own words.
const newServerSchema = z.object({ name: z.string(), entry: z.record(z.string(), z.unknown()) });
const settingSchema = z.object({ setting: z.enum(DECISIONS).nullable() });

export function serverRoutes({
  daemon,
  config,
  home,
  proxy,
  vault,
  connectCommands,
}: ControlContext): Hono {
  const app = new Hono();

  app.get('/servers', (context) =>
    context.json(
      Array.from(config.current.servers.values(), (server): ListedServer => {
        const { name, transport, target } = summarizeServer(server);
        const { required, attested } = server.profiles;
        const { profiles: agreed = null, revision = null } = proxy.serverState(name);
        const setupLine = connectCommands.throughShim(name);
        return {
          name,
          transport,
          target,
          profiles: { required, attested, agreed },
          revision,
          setupLine,
        };
      }),
    ),
  );
  app.post('/servers', async (context) => {
    const { name, entry } = await bodyOf(context, newServerSchema);
    addServerToConfig(home.configFile, name, entry);
    await daemon.reload();
    return context.json({});
  });
  app.delete('/servers/:name', async (context) => {
    removeServerFromConfig(home.configFile, context.req.param('name'));
    await daemon.reload();
    return context.json({});
  });

  app.get('/servers/:name/stderr', (context) => {
    const { name } = requireServer(config, context.req.param('name'));
    return context.json({ lines: proxy.serverState(name).stderr } satisfies Stderr);
  });
  app.get('/servers/:name/tools', async (context) => {
    const name = context.req.param('name');
    const { result } = await proxy.probeServer(name);
    const server = requireServer(config, name);
    return context.json(
      arrayAt(result, 'tools').map((tool) => toTool(tool, server, vault.identity.current)),
    );
  });
  app.put('/servers/:name/tools/:tool', async (context) => {
    const { name, tool } = context.req.param();
    const { setting } = await bodyOf(context, settingSchema);
    setToolDecision(home.configFile, requireServer(config, name).name, tool, setting ?? undefined);
    await daemon.reload();
    return context.json({});
  });
  return app;
}

/** The decision is for an agent that no rule names. */
function toTool(definition: unknown, server: ServerConfig, identity: PolicyIdentity): ListedTool {
  const { name, parameters } = toToolOutline(definition);
  const annotations = objectAt(definition, 'annotations');
  const facts = {
    server: server.name,
    method: 'tools/call',
    tool: name,
    annotations,
    agent: '',
    time: Date.now(),
    profiles: [...server.profiles.required, ...server.profiles.attested],
    identity,
  };
  const { decision, rules } = evaluatePolicy(server.policy, facts);
  return {
    name,
    description: stringAt(definition, 'description') ?? '',
    annotations,
    parameters,
    isConditional:
      possibleDecisions(server.policy, { ...facts, arguments: UNKNOWN_FACT, time: undefined })
        .length > 1,
    isReadOnly: annotations.readOnlyHint === true,
    setting: (Object.hasOwn(server.tools, name) ? server.tools[name] : undefined) ?? null,
    decision,
    rules,
  };
}
