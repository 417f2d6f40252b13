import type { Command } from 'commander';
import { addServerToConfig, removeServerFromConfig } from '../config/edit.js';
import { ControlClient } from '../control/client.js';
import type { HomePaths } from '../platform/home/home.js';
import { collectRepeatedOption } from './collect.js';
import type { CommandContext } from './context.js';
import { printLine } from './output.js';
import { serverEntryFromArgs, type ServerEntryOptions } from './servers/entry.js';
import { withConfigFile } from './servers/first-config.js';
import { listServers, noteIfBarred, serversInForce } from './servers/list.js';

export function register(program: Command, { home }: CommandContext): void {
  const servers = program.command('servers').description('add, remove and list servers');
  servers
    .command('add')
    .description('add a server to the config')
    .usage('[options] <name> (-- <command> [args...] | <url>)')
    .showHelpAfterError('Put -- before the command, so that its options are not taken for ours.')
    .argument('<name>', 'what agents, rules and the log call it')
    .argument('[command...]', 'after --, the command that starts it; or its URL')
    .option(
      '--env <NAME=VALUE>',
      'a variable for the command; may be repeated',
      collectRepeatedOption,
    )
    .option('--cwd <folder>', "where the command runs, instead of the agent's folder")
    .option('--url <url>', 'the URL of an HTTP server')
    .option(
      '--header <"Name: value">',
      'a header for an HTTP server; may be repeated',
      collectRepeatedOption,
    )
    .action((name: string, words: string[], options: ServerEntryOptions) =>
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
  const isNewConfig = withConfigFile(home, () => addServerToConfig(home.configFile, name, entry));
  printLine(`Added the server "${name}" to ${home.configFile}.`);
  if (isNewConfig) {
    printLine('The config is new, and refuses every tool call until you edit its "policy".');
  }
  serversInForce(home)
    .filter((server) => server.name === name)
    .forEach(noteIfBarred);
  await new ControlClient(home).reload();
}

async function remove(home: HomePaths, name: string): Promise<void> {
  removeServerFromConfig(home.configFile, name);
  printLine(`Removed the server "${name}" from ${home.configFile}.`);
  await new ControlClient(home).reload();
}
