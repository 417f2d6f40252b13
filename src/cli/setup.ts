import type { Command } from 'commander';
import { SUPPORTED_AGENT_NAMES } from '../setup/agents/table.js';
import type { CommandContext } from './context.js';
import { runSetup } from './setup/adopt.js';
import type { SetupOptions } from './setup/options.js';
import { runUndo } from './setup/undo.js';

export function register(program: Command, { home }: CommandContext): void {
  program
    .command('setup')
    .description("move your agents' servers behind the firewall")
    .argument('[agent]', `only this one: ${SUPPORTED_AGENT_NAMES.join(', ')}`)
    .option('-y, --yes', 'do not ask first')
    .option('--dry-run', 'show the changes as a diff, and make none')
    .option('--undo', 'give the agents their own entries back')
    .option('--claude-rules', "also keep Claude Code's shell and file tools away from the firewall")
    .action(async (agent: string | undefined, options: SetupOptions) => {
      const problems = await (options.undo ? runUndo : runSetup)(home, agent, options);
      if (problems.length > 0) {
        const advice = 'What could not be read was left untouched. Mend it, and run this again.';
        throw new Error([...problems, advice].join('\n'));
      }
    });
}
