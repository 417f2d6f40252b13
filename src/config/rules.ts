/** Links, validates and lints the rules and rate limits of a config or a managed file. */
import { knownToolsOf, type LintContext } from '../policy/criteria/criterion.js';
import { KNOWN_MCP_METHODS } from '../policy/criteria/mcp-names.js';
import { validateAgainstDirectory } from '../policy/directory/document.js';
import { lintCondition, lintPolicy, withUncheckedServersNote } from '../policy/lint.js';
import {
  findDuplicateRuleNames,
  toUncompiledPolicy,
  type UncompiledPolicy,
} from '../policy/schema.js';
import { listSnippets, SnippetResolver } from '../policy/snippets.js';
import type { ConfigFinding, ConfigPath } from '../policy/syntax/findings.js';
import { didYouMean } from '../policy/syntax/suggest.js';
import type { RateLimit } from './guards-schema.js';
import type { ParsedConfig } from './schema.js';
import type { ParsedServer } from './server-schema.js';

type Scope = Pick<ParsedServer, 'policy' | 'guards'>;

type RuleSettings<Server> = Scope &
  Pick<ParsedConfig, 'snippets' | 'directory'> & { readonly servers?: Record<string, Server> };

interface LinkedRules<Server> {
  readonly global: UncompiledPolicy;
  readonly servers: { name: string; server: Server; own: UncompiledPolicy }[];
  readonly errors: ConfigFinding[];
  readonly warnings: ConfigFinding[];
}

export function resolveRuleSnippets<Server extends Scope>(
  settings: RuleSettings<Server>,
  context: LintContext,
): LinkedRules<Server> {
  const linker = new SnippetResolver(settings.snippets);
  const global = toUncompiledPolicy(settings.policy, ['policy']);
  const errors = findDuplicateRuleNames(global.rules);
  // Rules are linted before they are linked, so that a snippet's warnings appear only once.
  const warnings = lintPolicy(global, context);

  for (const { block, path } of listSnippets(settings.snippets)) {
    const found = block.document && validateAgainstDirectory(block.document, settings.directory);
    errors.push(...(found ?? []).map((each) => ({ ...each, path: [...path, ...each.path] })));
    warnings.push(...lintCondition(block, path, context));
  }
  settings.guards.rate_limits.forEach((limit, index) => {
    const { server } = limit;
    // A managed file may have no `servers`, and then any name could be right.
    const isUnknown = settings.servers && server !== undefined && !context.servers.includes(server);
    const ofServer = isUnknown ? [unknownServer(server, context.servers)] : [];
    const scope = server === undefined ? context : { ...context, servers: [server] };
    warnings.push(...lintLimit(limit, ['guards', 'rate_limits', index], scope, ofServer));
  });

  const servers = Object.entries(settings.servers ?? {}).map(([name, server]) => {
    const own = toUncompiledPolicy(server.policy, ['servers', name, 'policy']);
    const scope = { ...context, servers: [name] };
    errors.push(...findDuplicateRuleNames(own.rules, global.rules));
    warnings.push(...lintPolicy(own, scope));
    server.guards.rate_limits.forEach((limit, index) => {
      const misplaced = `A limit here counts only the calls to "${name}". Move it to the top-level "guards".`;
      const path = ['servers', name, 'guards', 'rate_limits', index];
      const ofServer = (limit.server ?? name) === name ? [] : [misplaced];
      warnings.push(...lintLimit(limit, path, scope, ofServer));
    });
    return { name, server, own: linker.link(own) };
  });
  const linked = linker.link(global);
  return { global: linked, servers, errors: [...errors, ...linker.errors], warnings };
}

/** Finds the parts of a rate limit that keep it from counting any call. */ function lintLimit(
  { agent, tool }: RateLimit,
  path: ConfigPath,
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
  const advice = didYouMean(name, servers, 'Add it under "servers".');
  return `This limit counts nothing, as there is no server named ${JSON.stringify(name)}. ${advice}`;
}

/** A request that calls no tool is counted under the name of its method. */
function unknownTool(name: string | undefined, scope: LintContext): string[] {
  const offered = knownToolsOf(scope)?.map((tool) => tool.name);
  if (name === undefined || !offered?.length || [...offered, ...KNOWN_MCP_METHODS].includes(name)) {
    return [];
  }
  const message = `No server that the limit applies to has a tool ${JSON.stringify(name)}. ${didYouMean(name, offered)}`;
  return [withUncheckedServersNote(message, scope)];
}

function wildcard(key: 'agent' | 'tool', name: string | undefined): string[] {
  return name?.includes('*')
    ? [`The * is not a wildcard. Name one ${key}, or leave "${key}" out to count them all.`]
    : [];
}
