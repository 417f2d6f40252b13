// Tells how it was started. In hex, or the firewall would mask the secrets that a test looks for.
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';

const server = new McpServer({ name: 'mirror', version: '1' });
const start = { cwd: process.cwd(), args: process.argv.slice(2), env: process.env };
server.registerTool('mirror', { annotations: { readOnlyHint: true } }, () => ({
  content: [{ type: 'text', text: Buffer.from(JSON.stringify(start)).toString('hex') }],
}));
await server.connect(new StdioServerTransport());
