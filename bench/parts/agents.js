/** The agent's end of a route. It checks every answer, so that a refusal cannot pass for a fast call. */
import { Pool } from 'undici';
import { onLines, readBody } from './streams.js';

const REVISION = '2025-11-25';

export class TooLarge extends Error {}

class Agent {
  lastId = 0;
  revision = REVISION;

  request(method, params) {
    return this.send({ jsonrpc: '2.0', id: (this.lastId += 1), method, params });
  }

  async initialize() {
    const clientInfo = { name: 'bench', version: '1' };
    const answer = await this.request('initialize', {
      protocolVersion: this.revision,
      capabilities: {},
      clientInfo,
    });
    if (!answer.result) {
      throw new Error(`The handshake failed: ${JSON.stringify(answer)}`);
    }
  }

  async connect() {
    await this.initialize();
    await this.send({ jsonrpc: '2.0', method: 'notifications/initialized' });
    await this.request('tools/list', {});
    return this;
  }

  async call(text) {
    const answer = await this.request('tools/call', { name: 'echo', arguments: { text } });
    if (answer.result?.content[0].text !== text) {
      throw new Error(`The call failed: ${JSON.stringify(answer).slice(0, 500)}`);
    }
  }
}

export class StdioAgent extends Agent {
  waiting = new Map();

  constructor(child) {
    super();
    this.child = child;
    onLines(child.stdout, (line) => {
      const message = JSON.parse(line);
      this.waiting.get(message.id)?.(message);
      this.waiting.delete(message.id);
    });
    child.on('exit', () => this.waiting.forEach((resolve) => resolve({ error: 'It has exited.' })));
  }

  send(message) {
    this.child.stdin.write(`${JSON.stringify(message)}\n`);
    return message.id && new Promise((resolve) => this.waiting.set(message.id, resolve));
  }
}

export class HttpAgent extends Agent {
  constructor(url, token, revision = REVISION) {
    super();
    this.revision = revision;
    const { origin, pathname } = new URL(url);
    this.path = pathname;
    this.pool = new Pool(origin);
    this.headers = {
      accept: 'application/json, text/event-stream',
      'content-type': 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
    };
  }

  async send(message) {
    const { path, headers } = this;
    const response = await this.pool.request({
      path,
      method: 'POST',
      headers,
      body: JSON.stringify(message),
    });
    const text = await readBody(response.body);
    if (response.statusCode === 413) {
      throw new TooLarge();
    }
    if (message.method === 'initialize') {
      headers['mcp-session-id'] = response.headers['mcp-session-id'];
      headers['mcp-protocol-version'] = this.revision;
    }
    const isStream = response.headers['content-type']?.startsWith('text/event-stream');
    return message.id && JSON.parse(isStream ? lastEvent(text) : text);
  }

  async close() {
    const { body } = await this.pool.request({
      path: this.path,
      method: 'DELETE',
      headers: this.headers,
    });
    await body.dump();
    await this.pool.close();
  }
}

function lastEvent(stream) {
  const start = stream.lastIndexOf('\ndata: ') + '\ndata: '.length;
  return stream.slice(start, stream.indexOf('\n', start));
}
