import { VERSION } from '../../platform/home/version.js';
import { stringAt } from '../../platform/json/values.js';
import { NO_VALUE_LIMITS } from '../wire/complexity.js';
import { createRequest, type McpRequest, type McpResponse } from '../wire/message.js';
import { parseMessage } from '../wire/parse.js';
import { LATEST_SESSION_REVISION } from '../wire/revisions.js';
import type { ConnectionRegistry } from './connection-registry.js';

const NAME = 'mcp-firewall';

const INITIALIZE_PARAMS = JSON.stringify({
  protocolVersion: LATEST_SESSION_REVISION,
  capabilities: {},
  clientInfo: { name: NAME, version: VERSION },
});

/** Connects to a server and lists its tools. This is authorized and audited like any agent. */
export async function probeServer(
  registry: ConnectionRegistry,
  server: string,
): Promise<McpResponse> {
  const connection = registry.connect(
    { transport: 'stdio', name: NAME, seesAllTools: true },
    server,
    () => undefined,
  );
  const ask = async (request: McpRequest): Promise<McpResponse> => {
    const response = parseMessage((await connection.handle(request))?.text ?? '', NO_VALUE_LIMITS);
    if (response.kind !== 'response' || response.error) {
      throw new Error(stringAt(response, 'error', 'message') ?? 'The server did not answer.');
    }
    return response;
  };
  try {
    await ask(createRequest('initialize', INITIALIZE_PARAMS));
    return await ask(createRequest('tools/list'));
  } finally {
    connection.abandon();
  }
}
