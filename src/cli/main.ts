#!/usr/bin/env node
import { messageOf } from '../platform/errors.js';
import { locateHome } from '../platform/home/home.js';

const args = process.argv.slice(2);

try {
  const home = locateHome(process.env);
  // An agent waits for the shim at each start, so the shim loads neither commander nor the commands.
  if (args[0] === 'stdio' && !args.includes('--help') && !args.includes('-h')) {
    const { runStdioCommand } = await import('./stdio.js');
    await runStdioCommand(args.slice(1), home);
  } else {
    const { runCli } = await import('./program.js');
    await runCli(args, home);
  }
} catch (error) {
  const { printError } = await import('./output.js');
  printError(messageOf(error));
  process.exitCode = 1;
}
