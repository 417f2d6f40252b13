import { existsSync } from 'node:fs';
import { InvalidArgumentError, type Command } from 'commander';
import { loadConfig } from '../config/load.js';
import { agentStatus, AgentTokens, type Agent } from '../credentials/agent-tokens.js';
import { ensureHome, type Home } from '../home/home.js';
import { withDatabase } from '../store/database.js';
import { collect } from './collect.js';
import { registerConsents } from './consents.js';
import type { Context } from './context.js';
import { printJsonLine, printLine, printNote, printTable } from './output.js';
import { formatLocalTime, parseDuration } from './time.js';

interface AddOptions {
  server?: string[];
  expires?: number;
}

export function register(program: Command, { home }: Context): void {
  const agents = program.command('agents').description('manage the tokens of HTTP agents');
  agents
    .command('add')
    .description('create a token and print it, this once')
    .argument('<name>', 'what rules and the log call the agent')
    .option('--server <name>', 'limit the token to this server; may be repeated', collect)
    .option('--expires <duration>', 'end the token after this long (12h, 30d)', parseLifetime)
    .action((name: string, options: AddOptions) => add(home, name, options));
  agents
    .command('list')
    .description('list the tokens, including expired and revoked ones')
    .option('--json', 'print one JSON object per token')
    .action((options: { json?: boolean }) => list(home, options));
  agents
    .command('revoke')
    .description("end an agent's token and its open connections")
    .argument('<name>', 'from "agents list"')
    .action((name: string) => revoke(home, name));
  registerConsents(agents, home);
}

async function add(home: Home, name: string, options: AddOptions): Promise<void> {
  const limits = { servers: options.server, expiresInMs: options.expires };
  const { token, agent } = await withTokens(home, (tokens) => tokens.add(name, limits));
  printLine(token);
  printNote(`That is the token of ${agent.name}. It cannot be shown again.`);
  usageHints(home, agent).forEach(printNote);
}

/** The token exists by now, so a config that cannot be read must not fail the command. */
function usageHints(home: Home, { servers = [] }: Agent): string[] {
  try {
    const { config } = loadConfig(home.configFile);
    const warnings = servers
      .filter((server) => !config.servers.has(server))
      .map((server) => `Warning: ${home.configFile} has no server named "${server}".`);
    const url = `http://127.0.0.1:${config.port || 'PORT'}/mcp/${servers[0] ?? 'SERVER'}`;
    return [`Send it to ${url} as "Authorization: Bearer TOKEN".`, ...warnings];
  } catch {
    return [
      `Warning: ${home.configFile} does not load. To see why, run: mcp-firewall policy check`,
    ];
  }
}

async function list(home: Home, { json }: { json?: boolean }): Promise<void> {
  const agents = existsSync(home.databaseFile)
    ? await withTokens(home, (tokens) => tokens.list())
    : [];
  const now = Date.now();
  if (json) {
    for (const agent of agents) {
      printJsonLine(toJson(agent, now));
    }
  } else if (agents.length > 0) {
    const rows = agents.map((agent) => toRow(agent, now));
    printTable(['NAME', 'STATUS', 'SERVERS', 'CREATED', 'EXPIRES', 'CLIENT'], rows);
  } else {
    printNote('No agent has a token. To create one, run: mcp-firewall agents add NAME');
  }
}

async function revoke(home: Home, name: string): Promise<void> {
  const agent = await withTokens(home, (tokens) => tokens.revoke(name));
  printLine(`The token of ${agent.name} is revoked.`);
}

function withTokens<Result>(home: Home, work: (tokens: AgentTokens) => Result): Promise<Result> {
  ensureHome(home);
  return withDatabase(home.databaseFile, (database) => work(new AgentTokens(database)));
}

function toJson(agent: Agent, now: number): object {
  const iso = (time?: number): string | null =>
    time === undefined ? null : new Date(time).toISOString();
  return {
    id: agent.id,
    name: agent.name,
    status: agentStatus(agent, now),
    servers: agent.servers ?? null,
    createdAt: iso(agent.createdAt),
    expiresAt: iso(agent.expiresAt),
    revokedAt: iso(agent.revokedAt),
    client: agent.signIn?.client ?? null,
  };
}

function toRow(agent: Agent, now: number): string[] {
  return [
    agent.name,
    agentStatus(agent, now),
    agent.servers?.join(', ') ?? '(all)',
    formatLocalTime(agent.createdAt),
    agent.expiresAt === undefined ? 'never' : formatLocalTime(agent.expiresAt),
    agent.signIn?.client ?? '',
  ];
}

function parseLifetime(text: string): number {
  const milliseconds = parseDuration(text);
  if (!milliseconds) {
    throw new InvalidArgumentError('Give a duration above zero, such as 90s, 15m, 12h, 30d or 2w.');
  }
  return milliseconds;
}
