/** What the making of a fixture and its opening have in common. */
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createManaged } from '../support/managed.js';
import { startServer } from '../support/scripted-server.js';

const CLOCK = new URL('../oauth/movable-clock.js', import.meta.url).href;

export const FIXTURES = fileURLToPath(new URL('../fixtures', import.meta.url));
export const PASSPHRASE = 'for this fixture alone';

/** `facts.json`: what the version that made the fixture said of it. */
export interface Facts {
  madeAt: number;
  head: string;
  removed: number;
  secret: string;
  tokens: { active: string; revoked: string; access: string; refresh: string };
  clientId: string;
  collectorUrl: string;
  shipped: number;
}

export const tool = (name: string, description = 'As pinned.') => ({
  name,
  description,
  inputSchema: { type: 'object' },
});

/** A managed firewall with a clock of its own and the server `up`. Its daemon is not started. */
export async function createMachine(managed: string, config: string) {
  const server = await startServer('http');
  const { firewall } = createManaged(managed, config);
  const clock = join(firewall.directory, 'clock');
  const setClock = (time: number) => {
    writeFileSync(`${clock}.draft`, String(time - Date.now()));
    renameSync(`${clock}.draft`, clock);
  };
  const offer = (...tools: object[]) => void (server.script['tools/list'] = () => ({ tools }));
  Object.assign(firewall.env, {
    NODE_OPTIONS: `${firewall.env.NODE_OPTIONS} --import ${CLOCK}`,
    TEST_CLOCK: clock,
    MCP_FIREWALL_PASSPHRASE: PASSPHRASE,
    UP_URL: server.url,
    TRACKER_URL: server.url,
  });
  return { firewall, server, setClock, offer };
}
