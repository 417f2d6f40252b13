// A stdio MCP server that supports one profile. It is written without an SDK because the SDKs'
// schemas drop `requestedProfiles`.
import { createInterface } from 'node:readline';

const PROFILES = ['https://example.com/mcp-profiles/baseline'];
const REVISION = '2025-11-25';

const methods = {
  initialize({ requestedProfiles = PROFILES }) {
    const profiles = requestedProfiles.filter((url) => PROFILES.includes(url));
    if (profiles.length === 0) {
      return { error: { code: -32602, message: 'None of the requested profiles is supported.' } };
    }
    const serverInfo = { name: 'profile-example', version: '1.0.0' };
    const capabilities = { tools: {} };
    return { result: { protocolVersion: REVISION, capabilities, serverInfo, profiles } };
  },
  ping() {
    return { result: {} };
  },
  'tools/list'() {
    const hello = { name: 'hello', description: 'Says hello.', inputSchema: { type: 'object' } };
    return { result: { tools: [hello] } };
  },
  'tools/call'({ name }) {
    if (name !== 'hello') {
      return { error: { code: -32602, message: 'There is no such tool.' } };
    }
    return { result: { content: [{ type: 'text', text: 'Hello, under the baseline profile.' }] } };
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params = {} } = JSON.parse(line);
  if (id !== undefined) {
    const answer = Object.hasOwn(methods, method)
      ? methods[method](params)
      : { error: { code: -32601, message: 'Method not found.' } };
    console.log(JSON.stringify({ jsonrpc: '2.0', id, ...answer }));
  }
}
