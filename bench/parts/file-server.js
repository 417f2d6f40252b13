/**
 * An MCP server that answers a tool call, or a list with a cursor, with the JSON in a file, and parses no large request:
 * `stdio FILE`, or `http FILE`, which prints its port and answers on event streams.
 */
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { onLines, readBody } from './streams.js';

const [transport, file] = process.argv.slice(2);
const START = /^\{"jsonrpc":"2.0","id":([^,]+),"method":"([^"]+)"(?:,"params":\{"name":"(\w+)")?/;
const tools = ['allowed', 'denied', 'held', 'read', 'fail'].map((name) => ({
  name,
  inputSchema: { type: 'object' },
}));

function resultOf(method, tool, text) {
  if (method === 'initialize') {
    const { protocolVersion } = JSON.parse(text).params;
    const serverInfo = { name: 'file', version: '1' };
    return JSON.stringify({ protocolVersion, capabilities: { tools: {} }, serverInfo });
  }
  if (method === 'tools/list') {
    return text.includes('"cursor"')
      ? `{"tools":${readFileSync(file, 'utf8')}}`
      : JSON.stringify({ tools });
  }
  const value = tool === 'read' || tool === 'fail' ? readFileSync(file, 'utf8') : 'null';
  return `{"isError":${tool === 'fail'},"content":[],"structuredContent":{"value":${value}}}`;
}

function answer(text) {
  const [, id, method, tool] = START.exec(text) ?? [];
  return id && `{"jsonrpc":"2.0","id":${id},"result":${resultOf(method, tool, text)}}`;
}

if (transport === 'stdio') {
  onLines(process.stdin, (line) => process.stdout.write(`${answer(line) ?? ''}\n`));
} else {
  const server = createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
    const reply = answer(await readBody(request));
    const otherwise = request.method === 'POST' ? 202 : 405;
    response.writeHead(reply ? 200 : otherwise, { 'content-type': 'text/event-stream' });
    response.end(reply && `data: ${reply}\n\n`);
  });
  server.listen(0, '127.0.0.1', () => console.log(server.address().port));
}
