import { existsSync } from 'node:fs';
import { loadConfig } from '../../config/load.js';
import { readManaged } from '../../config/managed/managed.js';
import { managedPlaces } from '../../config/managed/places.js';
import { tighten } from '../../config/managed/tighten.js';
import type { ServerConfig } from '../../config/schema.js';
import { summarise } from '../../config/summary.js';
import { ControlClient } from '../../control/client.js';
import { SignIns } from '../../credentials/sign-ins.js';
import { standingOf, type Standing } from '../../credentials/standing.js';
import { hasConfig, type Home } from '../../home/home.js';
import { withDatabase } from '../../store/database.js';
import { printJsonLine, printLine, printNote, printTable } from '../output.js';

export async function listServers(home: Home, { json }: { json?: boolean }): Promise<void> {
  const servers = hasConfig(home) ? serversInForce(home) : [];
  const status = await new ControlClient(home).status();
  const rows = [];
  for (const server of servers) {
    const live = status?.servers.find(({ name }) => name === server.name);
    const standing = live ?? (await storedStanding(home, server));
    const { signIn, signInEndsAt } = standing;
    const { agents = [], problem = server.barred && `It ${server.barred}` } = live ?? {};
    const connected = signIn !== 'needed' && problem === undefined;
    rows.push({ ...summarise(server), connected, signIn, signInEndsAt, agents, problem });
  }

  if (json) {
    rows.forEach((row) => printJsonLine(row));
  } else if (rows.length === 0) {
    printLine('There are no servers. Add one: mcp-firewall servers add NAME -- COMMAND ARGS...');
  } else {
    printTable(
      ['NAME', 'TRANSPORT', 'TARGET', 'SIGN-IN', 'AGENTS'],
      rows.map((row) => [
        row.name,
        row.transport,
        row.target,
        describeSignIn(row),
        row.agents.join(', '),
      ]),
    );
    servers.forEach(noteIfBarred);
  }
}

export function serversInForce(home: Home): ServerConfig[] {
  const managed = readManaged(managedPlaces(process.env));
  return [...tighten(loadConfig(home.configFile).config, managed).servers.values()];
}

export function noteIfBarred({ name, barred }: ServerConfig): void {
  if (barred !== undefined) {
    printNote(`The server "${name}" ${barred}`);
  }
}

async function storedStanding(home: Home, server: ServerConfig): Promise<Standing> {
  const indexed = existsSync(home.databaseFile)
    ? await withDatabase(home.databaseFile, (database) => new SignIns(database).find(server.name))
    : undefined;
  return standingOf(server, indexed, Date.now());
}

function describeSignIn({ signIn, signInEndsAt }: Standing): string {
  if (signIn === 'signed-in' && signInEndsAt !== undefined) {
    return `signed in${signInEndsAt ? ` until ${signInEndsAt}` : ''}, cannot be renewed`;
  }
  return { none: '', needed: 'needs sign-in', 'signed-in': 'signed in', automatic: 'automatic' }[
    signIn
  ];
}
