import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import { createFirewall } from './firewall.js';
import { startServer } from './scripted-server.js';

const EXAMPLE = fileURLToPath(new URL('../../examples/policies/support-cases', import.meta.url));

const tools = ['read_customer', 'export_customers', 'search_articles'].map((name) => ({
  name,
  inputSchema: { type: 'object' },
}));

/** The example with a directory, before a scripted server, with its own copy of the exports. */
export async function prepareSupportCases() {
  const server = await startServer('http', { 'tools/list': () => ({ tools }) });
  const example = parse(readFileSync(`${EXAMPLE}.yaml`, 'utf8'));
  const config = { ...example, servers: { crm: server.config } };
  const firewall = createFirewall(config);
  const exports = join(firewall.home.directory, 'support-cases');
  cpSync(EXAMPLE, exports, { recursive: true });
  return { firewall, config, exports };
}
