/** Real peers, from the 1.x SDK. */
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { createSdkServer } from '../fixtures/sdk-server.js';
import type { TestFirewall } from './firewall.js';
import { listen } from './loopback.js';
import type { TransportName } from './scripted-server.js';

/** Gives the server's entry under `servers`. */
export async function startSdkServer(transport: TransportName): Promise<object> {
  if (transport === 'stdio') {
    const script = fileURLToPath(new URL('../fixtures/sdk-server.js', import.meta.url));
    return { command: process.execPath, args: [script] };
  }
  const sessions = new Map<unknown, StreamableHTTPServerTransport>();
  const openSession = async () => {
    const session: StreamableHTTPServerTransport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => void sessions.set(id, session),
    });
    await createSdkServer().connect(session);
    return session;
  };
  const { port } = await listen(
    createServer(async (request, response) => {
      const session = sessions.get(request.headers['mcp-session-id']) ?? (await openSession());
      await session.handleRequest(request, response);
    }),
  );
  return { url: `http://127.0.0.1:${port}/mcp` };
}

export async function sdkTransport(firewall: TestFirewall, from: TransportName, server?: string) {
  if (from === 'stdio') {
    return new StdioClientTransport(firewall.shimCommand(server));
  }
  const headers = { authorization: `Bearer ${await firewall.addAgent(randomUUID())}` };
  return new StreamableHTTPClientTransport(new URL(firewall.url(server)), {
    requestInit: { headers },
  });
}
