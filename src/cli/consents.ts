import type { Command } from 'commander';
import type { ListedConsent } from '../control/api.js';
import { ControlClient } from '../control/client.js';
import type { HomePaths } from '../platform/home/home.js';
import { printJsonLine, printLine } from './output.js';
import { askYesNo, requireTerminal } from './terminal.js';
import { formatLocalTime } from './time.js';

interface AllowOptions {
  name?: string;
  server?: string[];
}

/** The commands under `agents` that answer a sign-in. */
export function registerSignInCommands(agents: Command, home: HomePaths): void {
  const client = new ControlClient(home);
  agents
    .command('requests')
    .description('list the agents that ask to sign in')
    .option('--json', 'print one JSON object per request')
    .action((options: { json?: boolean }) => list(client, options));
  agents
    .command('allow')
    .description('let an agent sign in; needs a terminal')
    .argument('<code>', 'from the page that the agent opened')
    .option('--name <name>', 'what rules and the log are to call the agent')
    .option('--server <names...>', 'limit it to these servers')
    .action((code: string, options: AllowOptions) => allow(client, code, options));
  agents
    .command('deny')
    .description('refuse a sign-in')
    .argument('<code>', 'from the page that the agent opened')
    .action(async (code: string) => {
      await client.answerConsent((await find(client, code)).id, { decision: 'deny' });
      printLine('Denied.');
    });
}

async function list(client: ControlClient, { json }: { json?: boolean }): Promise<void> {
  const consents = await waiting(client);
  consents.forEach((consent) => (json ? printJsonLine(consent) : printConsent(consent)));
  if (consents.length === 0 && !json) {
    printLine('No agent asks to sign in.');
  }
}

async function allow(client: ControlClient, code: string, options: AllowOptions): Promise<void> {
  requireTerminal('let an agent sign in');
  const { name, server: servers } = options;
  const consent = await find(client, code);
  printConsent(consent, options);
  if (!(await askYesNo('Did you start this sign-in, and do you allow it?'))) {
    throw new Error(
      `It was not allowed. To refuse it, run: mcp-firewall agents deny ${consent.id}`,
    );
  }
  await client.answerConsent(consent.id, { decision: 'allow', name, servers });
  printLine('Allowed. The page in the browser now returns to the agent.');
}

async function waiting(client: ControlClient): Promise<ListedConsent[]> {
  return (await client.status()) ? client.consents() : [];
}

async function find(client: ControlClient, code: string): Promise<ListedConsent> {
  const consent = (await waiting(client)).find(({ id }) => id === code.toUpperCase());
  if (!consent) {
    throw new Error(
      'No agent waits with this code. To see who does, run: mcp-firewall agents requests',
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
