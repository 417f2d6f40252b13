import type { Command } from 'commander';
import { configJsonSchema } from '../config/json-schema.js';
import { managedFileSchema } from '../config/managed/schema.js';

export function registerCommand(program: Command): void {
  program
    .command('schema')
    .option('--managed', "print the schema of an administrator's managed config instead")
    .action(({ managed }: { managed?: boolean }) => {
      const schema = configJsonSchema(managed ? managedFileSchema : undefined);
      process.stdout.write(`${JSON.stringify(schema, null, 2)}\n`);
    });
}
