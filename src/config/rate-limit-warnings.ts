/** Finds rate limits that are valid, and yet can count no call. */
import { knownToolsOf, type LintContext } from '../policy/criteria/criterion.js';
import { KNOWN_MCP_METHODS } from '../policy/criteria/mcp-names.js';
import { noteUncheckedServers } from '../policy/lint.js';
import type { ConfigFinding } from '../policy/syntax/findings.js';
import { didYouMean } from '../policy/syntax/suggest.js';
import type { ParsedGuards, RateLimit } from './guards-schema.js';

interface WithGuards {
  readonly guards: Pick<ParsedGuards, 'rate_limits'>;
}

/** A managed file may have no `servers`, and then any name could be right. */
export function lintRateLimits(
  { guards, servers }: WithGuards & { readonly servers?: Readonly<Record<string, WithGuards>> },
  everywhere: LintContext,
): ConfigFinding[] {
  const global = guards.rate_limits.flatMap((limit, index) => {
    const { server } = limit;
    const isUnknown = servers && server !== undefined && !everywhere.servers.includes(server);
    const scope = server === undefined ? everywhere : { ...everywhere, servers: [server] };
    return lintLimit(
      limit,
      ['guards', 'rate_limits', index],
      scope,
      isUnknown ? [unknownServer(server, everywhere.servers)] : [],
    );
  });
  const own = Object.entries(servers ?? {}).flatMap(([name, entry]) =>
    entry.guards.rate_limits.flatMap((limit, index) => {
      const path = ['servers', name, 'guards', 'rate_limits', index];
      const misplaced = `A limit here counts only the calls to "${name}". Move it to the top-level "guards".`;
      const scope = { ...everywhere, servers: [name] };
      return lintLimit(limit, path, scope, (limit.server ?? name) === name ? [] : [misplaced]);
    }),
  );
  return [...global, ...own];
}

function lintLimit(
  { agent, tool }: RateLimit,
  path: ConfigFinding['path'],
  scope: LintContext,
  serverWarnings: readonly string[],
): ConfigFinding[] {
  const messages = {
    server: serverWarnings,
    agent: wildcard('agent', agent),
    tool: tool?.includes('*') ? wildcard('tool', tool) : unknownTool(tool, scope),
  };
  return Object.entries(messages).flatMap(([key, texts]) =>
    texts.map((message) => ({ path: [...path, key], message })),
  );
}

function unknownServer(name: string, servers: readonly string[]): string {
  const advice = servers.length > 0 ? didYouMean(name, servers) : 'Add it under "servers".';
  return `This limit counts nothing, as there is no server named ${JSON.stringify(name)}. ${advice}`;
}

/** A request that calls no tool is counted under the name of its method. */
function unknownTool(name: string | undefined, scope: LintContext): string[] {
  const offered = knownToolsOf(scope)?.map((tool) => tool.name);
  if (name === undefined || !offered?.length || [...offered, ...KNOWN_MCP_METHODS].includes(name)) {
    return [];
  }
  const message = `No server that the limit applies to has a tool ${JSON.stringify(name)}. ${didYouMean(name, offered)}`;
  return [noteUncheckedServers(message, scope)];
}

function wildcard(key: 'agent' | 'tool', name: string | undefined): string[] {
  return name?.includes('*')
    ? [`The * is not a wildcard. Name one ${key}, or leave "${key}" out to count them all.`]
    : [];
}
