import { addServerToConfig, removeServerFromConfig, setToolDecision } from '../../config/edit.js';
import type { ServerConfig } from '../../config/schema.js';
import { summarizeServer } from '../../config/summary.js';
import { requireServer } from '../../enforcement/require-server.js';
import { arrayAt, objectAt, stringAt } from '../../platform/json/values.js';
import { evaluatePolicy, possibleDecisions } from '../../policy/decide.js';
import { UNKNOWN_FACT, type PolicyIdentity } from '../../policy/facts.js';
import type { ListedTool } from '../api.js';
import type { ControlContext } from '../context.js';
import { toToolSignature } from '../known-tools.js';
import { createControlRouter, type ControlRouter } from '../router.js';

/** Configured servers and their tools. An edit of the config is in force before its reply is sent. */
export function serverRoutes(services: ControlContext): ControlRouter {
  const { daemon, config, home, proxy, vault, connectCommands } = services;
  return createControlRouter({
    'GET /servers': () =>
      Array.from(config.current.servers.values(), (server) => {
        const { name, transport, target } = summarizeServer(server);
        const { required, attested } = server.profiles;
        const { profiles: agreed = null, revision = null } = proxy.serverState(name);
        const profiles = { required, attested, agreed };
        const setupLine = connectCommands.throughShim(name);
        return { name, transport, target, profiles, revision, setupLine };
      }),
    'POST /servers': ({ body: { name, entry } }) => {
      addServerToConfig(home.configFile, name, entry);
      return daemon.reload();
    },
    'DELETE /servers/:name': ({ name }) => {
      removeServerFromConfig(home.configFile, name);
      return daemon.reload();
    },
    'GET /servers/:name/stderr': ({ name }) => ({
      lines: proxy.serverState(requireServer(config, name).name).stderr,
    }),
    'GET /servers/:name/tools': async ({ name }) => {
      const { result } = await proxy.probeServer(name);
      const server = requireServer(config, name);
      return arrayAt(result, 'tools').map((tool) => toTool(tool, server, vault.identity.current));
    },
    'PUT /servers/:name/tools/:tool': ({ name, tool, body: { setting } }) => {
      const server = requireServer(config, name);
      setToolDecision(home.configFile, server.name, tool, setting ?? undefined);
      return daemon.reload();
    },
  });
}

/** `decision` is what an agent that no rule names would get. */
function toTool(definition: unknown, server: ServerConfig, identity: PolicyIdentity): ListedTool {
  const { name, parameters } = toToolSignature(definition);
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
  const anyCall = { ...facts, arguments: UNKNOWN_FACT, time: undefined };
  return {
    name,
    description: stringAt(definition, 'description') ?? '',
    annotations,
    parameters,
    isConditional: possibleDecisions(server.policy, anyCall).length > 1,
    isReadOnly: annotations.readOnlyHint === true,
    setting: (Object.hasOwn(server.tools, name) ? server.tools[name] : undefined) ?? null,
    decision,
    rules,
  };
}
