import { writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { ensureHome } from '../../src/platform/home/home.js';
import { serializeSetupJournal, setupJournalPath } from '../../src/setup/journal.js';
import { undoSetup } from '../../src/setup/undo.js';
import { CURSOR, Machine } from './machine.js';

it.each(['hunter2', '{"fields":{"TOKEN":hunter2}}', '"hunter2"'])(
  'changes nothing and quotes nothing when the backup in the keychain is %s',
  async (damaged) => {
    const machine = new Machine();
    const { home } = machine.firewall;
    const after = { command: 'mcp-firewall', args: ['stdio', 'a'] };
    const file = machine.write(CURSOR, { mcpServers: { a: after } });
    const record = {
      kind: 'server' as const,
      agent: 'cursor',
      file,
      isNewFile: false,
      path: ['mcpServers', 'a'],
      before: {},
      after,
      backup: 'setup-undo.1',
    };
    ensureHome(home);
    writeFileSync(
      setupJournalPath(home),
      serializeSetupJournal({ version: 1, records: [record], servers: {} }),
    );
    const keychain = { getSecret: async () => damaged, removeSecret: async () => undefined };

    const error = await undoSetup(home, undefined, keychain).catch((thrown: unknown) => thrown);

    expect(inspect(error)).not.toContain('hunter2');
    expect(String(error)).toMatch(/mcp\.json.*is damaged[^]*Nothing was changed/);
    expect(machine.json(CURSOR).mcpServers.a).toEqual(after);
  },
);
