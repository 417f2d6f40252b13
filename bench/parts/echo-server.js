/** The least that an MCP server can be: `stdio`, or `http`, which prints its port. */
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { onLines, readBody } from './streams.js';

const TOOL = { name: 'echo', inputSchema: { type: 'object' } };
const RESULTS = {
  initialize: ({ protocolVersion }) => ({
    protocolVersion,
    capabilities: { tools: {} },
    serverInfo: { name: 'echo', version: '1' },
  }),
  ping: () => ({}),
  'tools/list': () => ({ tools: [TOOL] }),
  'tools/call': (params) => ({ content: [{ type: 'text', text: params.arguments.text }] }),
};

function answer({ id, method, params }) {
  const outcome = RESULTS[method]
    ? { result: RESULTS[method](params) }
    : { error: { code: -32601, message: 'Method not found' } };
  return id === undefined ? undefined : JSON.stringify({ jsonrpc: '2.0', id, ...outcome });
}

async function serve(request, response) {
  if (request.url !== '/mcp' || request.method !== 'POST') {
    response.writeHead(request.url === '/mcp' ? 405 : 404).end();
    return;
  }
  const message = JSON.parse(await readBody(request));
  const reply = answer(message);
  if (message.method === 'initialize') {
    response.setHeader('mcp-session-id', randomUUID());
  }
  response.statusCode = reply ? 200 : 202;
  response.setHeader('content-type', 'application/json').end(reply);
}

if (process.argv[2] === 'stdio') {
  onLines(process.stdin, (line) => {
    const reply = answer(JSON.parse(line));
    if (reply) {
      process.stdout.write(`${reply}\n`);
    }
  });
} else {
  const server = createServer({ keepAliveTimeout: 600_000 }, serve);
  server.listen(0, '127.0.0.1', () => console.log(server.address().port));
}
