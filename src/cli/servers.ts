import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { addServerToConfig, removeServerFromConfig } from '../config/edit.js';
import { editOrCreateConfig } from '../config/first-config.js';
import { loadConfig } from '../config/load.js';
import { applyManagedConfig } from '../config/managed/apply.js';
import { loadManagedConfig, managedFileLocations } from '../config/managed/load.js';
import type { ServerConfig } from '../config/schema.js';
import { summarizeServer } from '../config/summary.js';
import { ControlClient } from '../control/client.js';
import {
  serverSignInStatus,
  ServerSignInIndex,
  type ServerSignInStatus,
} from '../credentials/sign-in-status.js';
import { withDatabase } from '../platform/database/database.js';
import { hasConfig, type HomePaths } from '../platform/home/home.js';
import { repeatableOption } from './options.js';
import { printJsonLine, printLine, printTable, printToStderr } from './output.js';

interface AddOptions {
  readonly env?: string[];
  readonly cwd?: string;
  readonly url?: string;
  readonly header?: string[];
}

export function registerCommand(program: Command, home: HomePaths): void {
  const servers = program.command('servers');
  servers
    .command('add')
    .description('add a server to the config')
    .usage('[options] <name> (-- <command> [args...] | <url>)')
    .showHelpAfterError(
      'Put -- before the command, so that its options are not read as options of mcp-firewall.',
    )
    .argument('<name>', 'the name of the server, for agents, rules and the log')
    .argument('[command...]', 'after --, the command that starts it; or its URL')
    .option('--env <NAME=VALUE>', 'a variable for the command; may be repeated', repeatableOption)
    .option('--cwd <folder>', "where the command runs, instead of the agent's folder")
    .option('--url <url>', 'the URL of an HTTP server')
    .option(
      '--header <"Name: value">',
      'a header for an HTTP server; may be repeated',
      repeatableOption,
    )
    .action((name: string, words: string[], options: AddOptions) =>
      add(home, name, serverEntryFromArgs(words, options)),
    );
  servers
    .command('remove')
    .description('remove a server from the config')
    .argument('<name>', "the server's name")
    .action((name: string) => remove(home, name));
  servers
    .command('list')
    .description('list the servers, with their sign-ins and agents')
    .option('--json', 'print one JSON object per line')
    .action((options: { json?: boolean }) => listServers(home, options));
}

async function add(home: HomePaths, name: string, entry: object): Promise<void> {
  const isNewConfig = editOrCreateConfig(home, () =>
    addServerToConfig(home.configFile, name, entry),
  );
  printLine(`Added the server "${name}" to ${home.configFile}.`);
  if (isNewConfig) {
    printLine('The config is new, and refuses every tool call until you edit its "policy".');
  }
  serversInForce(home)
    .filter((server) => server.name === name)
    .forEach(warnIfForbidden);
  await new ControlClient(home).reload();
}

async function remove(home: HomePaths, name: string): Promise<void> {
  removeServerFromConfig(home.configFile, name);
  printLine(`Removed the server "${name}" from ${home.configFile}.`);
  await new ControlClient(home).reload();
}

/** The config entry for `servers add`. No error quotes a value, since it may be a secret. */
export function serverEntryFromArgs(words: string[], options: AddOptions): object {
  const [first, ...rest] = words;
  if (options.url !== undefined) {
    return httpEntry(options.url, words, options);
  }
  if (first === undefined) {
    throw new Error(
      'Say how to reach the server: "servers add NAME -- COMMAND ARGS..." or "servers add NAME --url URL".',
    );
  }
  return /^\w{2,}:\/\//.test(first)
    ? httpEntry(first, rest, options)
    : stdioEntry(first, rest, options);
}

function httpEntry(url: string, extra: string[], { env, cwd, header }: AddOptions): object {
  if (extra.length > 0 || env || cwd !== undefined) {
    throw new Error('A server with a URL takes no command, --env or --cwd.');
  }
  const advice = "Write a header as --header 'Name: value'.";
  return { url, ...(header && { headers: toPairs(header, /^\s*([^:\s]+)\s*:\s*(.*)$/s, advice) }) };
}

function stdioEntry(command: string, args: string[], { env, cwd, header }: AddOptions): object {
  if (header) {
    throw new Error('--header is for a server with a URL. Give a command its secrets with --env.');
  }
  const advice = 'Write a variable as --env NAME=VALUE.';
  return {
    command: resolveIfPath(command),
    ...(args.length > 0 && { args }),
    ...(env && { env: toPairs(env, /^([^=]+)=(.*)$/s, advice) }),
    ...(cwd !== undefined && { cwd: resolve(cwd) }),
  };
}

/** Makes a path such as `./server` absolute, since the server will run in other folders. */
function resolveIfPath(command: string): string {
  return /^[^$].*[\\/]/.test(command) ? resolve(command) : command;
}

function toPairs(texts: string[], form: RegExp, advice: string): Record<string, string> {
  return Object.fromEntries(
    texts.map((text) => {
      const [, name, value] = form.exec(text) ?? [];
      if (name === undefined || value === undefined) {
        throw new Error(advice);
      }
      return [name, value];
    }),
  );
}

async function listServers(home: HomePaths, { json }: { json?: boolean }): Promise<void> {
  const servers = hasConfig(home) ? serversInForce(home) : [];
  const status = await new ControlClient(home).status();
  const rows = [];
  for (const server of servers) {
    const live = status?.servers.find(({ name }) => name === server.name);
    const { signIn, signInEndsAt } = live ?? (await storedSignInStatus(home, server));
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
    servers.forEach(warnIfForbidden);
  }
}

function serversInForce(home: HomePaths): ServerConfig[] {
  const managed = loadManagedConfig(managedFileLocations(process.env));
  return [...applyManagedConfig(loadConfig(home.configFile).config, managed).servers.values()];
}

function warnIfForbidden({ name, forbiddenReason }: ServerConfig): void {
  if (forbiddenReason !== undefined) {
    printToStderr(`The server "${name}" ${forbiddenReason}`);
  }
}

async function storedSignInStatus(
  home: HomePaths,
  server: ServerConfig,
): Promise<ServerSignInStatus> {
  const indexed = existsSync(home.databaseFile)
    ? await withDatabase(home.databaseFile, (database) =>
        new ServerSignInIndex(database).find(server.name),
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
