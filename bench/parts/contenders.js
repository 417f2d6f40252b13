/** Each way from an agent to the echo server. Peers run with their logging off. */
import { HttpAgent, StdioAgent } from './agents.js';
import { ECHO, fileAt, MAIN } from './stage.js';

export const FLOOR = 'bare relay';
export const OURS = 'MCP Firewall';

const RELAY = fileAt('relay.js');
const SUPERGATEWAY = fileAt('../node_modules/supergateway/dist/index.js');
const MCP_REMOTE = fileAt('../node_modules/mcp-remote/dist/proxy.js');
const MCP_PROXY = fileAt('../node_modules/mcp-proxy/dist/bin/mcp-proxy.mjs');
const LOOPBACK_ONLY = new URL('loopback-only.js', import.meta.url).href;

/** What a stdio agent starts, for a server at `url`. */
export function stdioCommands(url) {
  return {
    [FLOOR]: [RELAY, url],
    supergateway: [SUPERGATEWAY, '--streamableHttp', url, '--logLevel', 'none'],
    'mcp-remote': [MCP_REMOTE, url, '--allow-http', '--transport', 'http-only', '--silent'],
    [OURS]: [MAIN, 'stdio', 'remote'],
  };
}

export async function stdioAgents(stage, url) {
  const agents = {};
  for (const [name, command] of Object.entries(stdioCommands(url))) {
    agents[name] = await new StdioAgent(stage.spawn(command)).connect();
  }
  return agents;
}

export async function httpAgents(stage, { origin, token }) {
  const server = [process.execPath, ECHO, 'stdio'];
  const line = server.map((word) => `"${word}"`).join(' ');
  const listeners = {
    [FLOOR]: (port) => [RELAY, port, ...server],
    supergateway: (port) => [
      ...['--import', LOOPBACK_ONLY, SUPERGATEWAY, '--stdio', line, '--port', port],
      ...['--outputTransport', 'streamableHttp', '--stateful', '--logLevel', 'none'],
    ],
    'mcp-proxy': (port) => [
      ...[MCP_PROXY, '--host', '127.0.0.1', '--port', port, '--server', 'stream'],
      ...['--', ...server],
    ],
  };
  const agents = {};
  for (const [name, argsFor] of Object.entries(listeners)) {
    agents[name] = await new HttpAgent(await stage.startListener(argsFor)).connect();
  }
  return { ...agents, [OURS]: await new HttpAgent(`${origin}/mcp/local`, token).connect() };
}
