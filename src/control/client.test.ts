import { once } from 'node:events';
import { createServer } from 'node:http';
import { basename, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { temporaryFolder } from '../../test/support/database.js';
import { publishDaemonAddress } from '../platform/home/address.js';
import { locateHome } from '../platform/home/home.js';
import { ControlClient } from './client.js';

/** A client of a daemon that gives this reply to everything, and the requests that the daemon got. */
async function clientOf(status: number, reply: unknown) {
  const directory = temporaryFolder();
  const home = locateHome({ MCP_FIREWALL_HOME: directory });
  const controlSocket =
    process.platform === 'win32' ? `\\\\.\\pipe\\${basename(directory)}` : join(directory, 's');
  const requests: string[] = [];
  const server = createServer(({ method, url }, response) => {
    requests.push(`${method} ${url}`);
    response.writeHead(status).end(JSON.stringify(reply));
  });
  await once(server.listen(controlSocket), 'listening');
  const noAgents = { agentSocket: '', agentKey: '' };
  publishDaemonAddress(home, { pid: 1, controlSocket, controlKey: 'k', ...noAgents });
  onTestFinished(() => server[Symbol.asyncDispose]());
  return { client: new ControlClient(home), requests };
}

it('rejects a reply of another shape, as a daemon of another version may send', async () => {
  const { client } = await clientOf(200, [{ agent: 'a' }]);
  await expect(client.request('GET /flows')).rejects.toThrow('calls');
});

it('drops the fields of a reply that it does not know', async () => {
  const { client } = await clientOf(200, { pid: 7, added: true });
  expect(await client.stop()).toEqual({ pid: 7 });
});

it("fails with the daemon's own message", async () => {
  const { client } = await clientOf(404, { error: 'No such operation.' });
  await expect(client.link()).rejects.toThrow('No such operation.');
});

it('sends each path parameter as one segment', async () => {
  const { client, requests } = await clientOf(200, {});
  const body = { setting: null };
  await client.request('PUT /servers/:name/tools/:tool', { name: ':tool', tool: '../a?b', body });
  expect(requests).toEqual(['PUT /api/servers/%3Atool/tools/..%2Fa%3Fb']);
});
