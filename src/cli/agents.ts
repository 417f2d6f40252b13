import { existsSync } from 'node:fs';
import { InvalidArgumentError, type Command } from 'commander';
import { loadConfig } from '../config/load.js';
import type { ListedConsent } from '../control/api.js';
import { ControlClient } from '../control/client.js';
import {
  agentTokenStatus,
  AgentTokenStore,
  type RegisteredAgent,
} from '../credentials/agent-tokens.js';
import { withDatabase } from '../platform/database/database.js';
import { ensureHome, type HomePaths } from '../platform/home/home.js';
import { repeatableOption } from './options.js';
import { printJsonLine, printLine, printTable, printToStderr } from './output.js';
import { askYesNo, requireTerminal } from './terminal.js';
import { formatLocalTime, parseDuration } from './time.js';

interface AddOptions {
  server?: string[];
  expires?: number;
}

interface AllowOptions {
  name?: string;
  server?: string[];
}

export function registerCommand(program: Command, home: HomePaths): void {
  const agents = program.command('agents');
  agents
    .command('add')
    .description('create a token and print it; it is shown only once')
    .argument('<name>', 'the name of the agent in the rules and the log')
    .option('--server <name>', 'limit the token to this server; may be repeated', repeatableOption)
    .option(
      '--expires <duration>',
      'make the token expire after this long (12h, 30d)',
      parseLifetime,
    )
    .action((name: string, options: AddOptions) => add(home, name, options));
  agents
    .command('list')
    .description('list the tokens, including expired and revoked ones')
    .option('--json', 'print one JSON object per token')
    .action((options: { json?: boolean }) => list(home, options));
  agents
    .command('revoke')
    .description("revoke an agent's token and close its connections")
    .argument('<name>', 'the name from "agents list"')
    .action((name: string) => revoke(home, name));

  const client = new ControlClient(home);
  agents
    .command('requests')
    .description('list the agents that ask to sign in')
    .option('--json', 'print one JSON object per request')
    .action((options: { json?: boolean }) => listRequests(client, options));
  agents
    .command('allow')
    .description('let an agent sign in; needs a terminal')
    .argument('<code>', 'the code on the page that the agent opened')
    .option('--name <name>', 'the name to give the agent in the rules and the log')
    .option('--server <names...>', 'limit it to these servers')
    .action((code: string, options: AllowOptions) => allow(client, code, options));
  agents
    .command('deny')
    .description('refuse a sign-in')
    .argument('<code>', 'the code on the page that the agent opened')
    .action(async (code: string) => {
      await client.answerConsent((await findConsent(client, code)).id, { decision: 'deny' });
      printLine('Denied.');
    });
}

async function add(home: HomePaths, name: string, options: AddOptions): Promise<void> {
  const limits = { servers: options.server, expiresInMs: options.expires };
  const { token, agent } = await withTokens(home, (tokens) => tokens.add(name, limits));
  printLine(token);
  printToStderr(`That is the token of ${agent.name}. It cannot be shown again.`);
  usageHints(home, agent).forEach(printToStderr);
}

/** The token exists by now, so a config that cannot be read must not fail the command. */
function usageHints(home: HomePaths, { servers = [] }: RegisteredAgent): string[] {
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

async function list(home: HomePaths, { json }: { json?: boolean }): Promise<void> {
  const agents = existsSync(home.databaseFile)
    ? await withTokens(home, (tokens) => tokens.list())
    : [];
  const now = Date.now();
  if (json) {
    agents.forEach((agent) => printJsonLine(toJson(agent, now)));
  } else if (agents.length > 0) {
    const rows = agents.map((agent) => toRow(agent, now));
    printTable(['NAME', 'STATUS', 'SERVERS', 'CREATED', 'EXPIRES', 'CLIENT'], rows);
  } else {
    printToStderr('No agent has a token. To create one, run: mcp-firewall agents add NAME');
  }
}

async function revoke(home: HomePaths, name: string): Promise<void> {
  const agent = await withTokens(home, (tokens) => tokens.revoke(name));
  printLine(`The token of ${agent.name} is revoked.`);
}

function withTokens<Result>(
  home: HomePaths,
  work: (tokens: AgentTokenStore) => Result,
): Promise<Result> {
  ensureHome(home);
  return withDatabase(home.databaseFile, (database) => work(new AgentTokenStore(database)));
}

function toJson(agent: RegisteredAgent, now: number): object {
  const iso = (time?: number): string | null =>
    time === undefined ? null : new Date(time).toISOString();
  return {
    id: agent.id,
    name: agent.name,
    status: agentTokenStatus(agent, now),
    servers: agent.servers ?? null,
    createdAt: iso(agent.createdAt),
    expiresAt: iso(agent.expiresAt),
    revokedAt: iso(agent.revokedAt),
    client: agent.signIn?.client ?? null,
  };
}

function toRow(agent: RegisteredAgent, now: number): string[] {
  return [
    agent.name,
    agentTokenStatus(agent, now),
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

async function listRequests(client: ControlClient, { json }: { json?: boolean }): Promise<void> {
  const consents = await waitingConsents(client);
  consents.forEach((consent) => (json ? printJsonLine(consent) : printConsent(consent)));
  if (consents.length === 0 && !json) {
    printLine('No agent asks to sign in.');
  }
}

async function allow(client: ControlClient, code: string, options: AllowOptions): Promise<void> {
  requireTerminal('let an agent sign in');
  const { name, server: servers } = options;
  const consent = await findConsent(client, code);
  printConsent(consent, options);
  if (!(await askYesNo('Did you start this sign-in, and do you allow it?'))) {
    throw new Error(
      `It was not allowed. To refuse it, run: mcp-firewall agents deny ${consent.id}`,
    );
  }
  await client.answerConsent(consent.id, { decision: 'allow', name, servers });
  printLine('Allowed. The page in the browser now returns to the agent.');
}

async function waitingConsents(client: ControlClient): Promise<ListedConsent[]> {
  return (await client.status()) ? client.consents() : [];
}

async function findConsent(client: ControlClient, code: string): Promise<ListedConsent> {
  const consent = (await waitingConsents(client)).find(({ id }) => id === code.toUpperCase());
  if (!consent) {
    throw new Error(
      'No agent waits with this code. To list the sign-in requests, run: mcp-firewall agents requests',
    );
  }
  return consent;
}

function printConsent(consent: ListedConsent, { name, server: servers }: AllowOptions = {}): void {
  const { id, client, publisher, redirectUri, isLocal, server, suggestedName, endsAt } = consent;
  const fields = {
    Client: `${JSON.stringify(client)} (${publisher ? `as described at ${publisher}` : 'its own claim'})`,
    Servers: servers?.join(', ') ?? server ?? 'all, now and later',
    'Returns to': `${redirectUri} (${isLocal ? 'on this machine' : 'whoever has this address gets the access'})`,
    Name: name ?? suggestedName,
    Until: formatLocalTime(Date.parse(endsAt)),
  };
  printLine(`${id}  An agent asks to sign in`);
  Object.entries(fields).forEach(([label, value]) =>
    printLine(`  ${`${label}:`.padEnd(12)}${value}`),
  );
}
