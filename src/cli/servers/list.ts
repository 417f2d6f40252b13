import { existsSync } from 'node:fs';
import { loadConfig } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import { loadManagedConfig } from '../../config/managed/load.js';
import { managedFileLocations } from '../../config/managed/locations.js';
import type { ServerConfig } from '../../config/schema.js';
import { summarizeServer } from '../../config/summary.js';
import { ControlClient } from '../../control/client.js';
import { SignInIndex } from '../../credentials/sign-in-index.js';
import { serverSignInStatus, type ServerSignInStatus } from '../../credentials/sign-in-status.js';
import { withDatabase } from '../../platform/database/database.js';
import { hasConfig, type HomePaths } from '../../platform/home/home.js';
import { printJsonLine, printLine, printToStderr, printTable } from '../output.js';

export async function listServers(home: HomePaths, { json }: { json?: boolean }): Promise<void> {
  const servers = hasConfig(home) ? serversInForce(home) : [];
  const status = await new ControlClient(home).status();
  const rows = [];
  for (const server of servers) {
    const live = status?.servers.find(({ name }) => name === server.name);
    const standing = live ?? (await storedStanding(home, server));
    const { signIn, signInEndsAt } = standing;
    const { agents = [], problem = server.forbiddenReason && `It ${server.forbiddenReason}` } =
      live ?? {};
    const connected = signIn !== 'needed' && problem === undefined;
    rows.push({ ...summarizeServer(server), connected, signIn, signInEndsAt, agents, problem });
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

export function serversInForce(home: HomePaths): ServerConfig[] {
  const managed = loadManagedConfig(managedFileLocations(process.env));
  return [...applyManagedConfig(loadConfig(home.configFile).config, managed).servers.values()];
}

export function noteIfBarred({ name, forbiddenReason: barred }: ServerConfig): void {
  if (barred !== undefined) {
    printToStderr(`The server "${name}" ${barred}`);
  }
}

async function storedStanding(home: HomePaths, server: ServerConfig): Promise<ServerSignInStatus> {
  const indexed = existsSync(home.databaseFile)
    ? await withDatabase(home.databaseFile, (database) =>
        new SignInIndex(database).find(server.name),
      )
    : undefined;
  return serverSignInStatus(server, indexed, Date.now());
}

function describeSignIn({ signIn, signInEndsAt }: ServerSignInStatus): string {
  if (signIn === 'signed-in' && signInEndsAt !== undefined) {
    return `signed in${signInEndsAt ? ` until ${signInEndsAt}` : ''}, cannot be renewed`;
  }
  return { none: '', needed: 'needs sign-in', 'signed-in': 'signed in', automatic: 'automatic' }[
    signIn
  ];
}
