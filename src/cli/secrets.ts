import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printLine } from './output.js';

export function registerCommand(program: Command, home: HomePaths): void {
  const secrets = program.command('secrets');

  secrets
    .command('set')
    .description('store a secret, read from stdin')
    .argument('<name>', 'the NAME in ${secret:NAME}')
    .action(async (name: string) => {
      const value = process.stdin.isTTY
        ? await askWithoutEcho(`Value of ${name}: `)
        : await readPiped();
      await (await ensureDaemon(home)).setSecret(name, value);
      printLine(`Stored. Use it in the config as \${secret:${name}}.`);
    });

  secrets
    .command('remove')
    .description('remove a secret')
    .argument('<name>', 'the NAME in ${secret:NAME}')
    .action(async (name: string) => {
      await (await ensureDaemon(home)).removeSecret(name);
      printLine(`Removed the secret "${name}".`);
    });
}

/** Drops the line ending that `echo` adds, and decodes the UTF-16 that PowerShell writes. */
async function readPiped(): Promise<string> {
  const bytes = await buffer(process.stdin);
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes).replace(/\r?\n$/, '');
}

/** With no output, readline echoes nothing. */
function askWithoutEcho(prompt: string): Promise<string> {
  const lines = createInterface({ input: process.stdin, terminal: true });
  process.stderr.write(prompt);
  return new Promise<string>((resolve, reject) => {
    lines.once('line', resolve).once('close', () => reject(new Error('Nothing was stored.')));
  }).finally(() => {
    lines.close();
    process.stderr.write('\n');
  });
}
