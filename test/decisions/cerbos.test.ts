/** AuthZEN against a real Cerbos, with the files of `examples/cerbos`. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished, vi } from 'vitest';
import { parse } from 'yaml';
import { bareEnvironment, createFirewall } from '../support/firewall.js';
import { listen } from '../support/loopback.js';
import { connectAgent } from '../support/raw-agent.js';
import { said } from './stand-in.js';

const EXAMPLE = fileURLToPath(new URL('../../examples/cerbos', import.meta.url));
const { resolve } = createRequire(import.meta.url);

/** Cerbos cannot say which free port it took, so it listens on sockets behind a port of ours. */
async function startCerbos(folder: string) {
  const socket = join(folder, 'http');
  const addresses = [
    `httpListenAddr=unix:${socket}`,
    `grpcListenAddr=unix:${join(folder, 'grpc')}`,
  ];
  const cerbos = spawn(
    resolve(`@cerbos/cerbos-${process.platform}-${process.arch}`),
    ['server', '--config=cerbos.yaml', ...addresses.map((each) => `--set=server.${each}`)],
    {
      cwd: EXAMPLE,
      env: { ...bareEnvironment(folder), CERBOS_NO_TELEMETRY: '1' },
      stdio: 'ignore',
    },
  );
  const exited = once(cerbos, 'exit');
  const stop = async () => void (await Promise.all([cerbos.kill('SIGKILL'), exited]));
  onTestFinished(stop);
  const { port } = await listen(
    createServer((client) => pipeline(client, connect(socket), client, () => undefined)),
  );
  const url = `http://127.0.0.1:${port}`;
  const isUp = async () => existsSync(socket) && (await fetch(`${url}/_cerbos/health`)).ok;
  await vi.waitUntil(isUp, { timeout: 60_000, interval: 100 });
  return { url, stop };
}

// The package has no binary for Windows.
it.skipIf(process.platform === 'win32')('follows the policy of a real Cerbos', async () => {
  const firewall = createFirewall();
  const cerbos = await startCerbos(firewall.directory);
  const example = parse(readFileSync(join(EXAMPLE, 'config.yaml'), 'utf8'));
  const everything = resolve('@modelcontextprotocol/server-everything/dist/index.js');
  const config = {
    ...example,
    servers: { demo: { command: process.execPath, args: [everything] } },
    decisions: [{ ...example.decisions[0], url: cerbos.url, timeout_seconds: 60 }],
  };
  await firewall.writeConfig(config);
  await firewall.start();
  const agent = await connectAgent(firewall, 'stdio', 'demo');
  const NO = 'The decision service "cerbos" said no.';

  expect(said(await agent.call('echo', { message: 'hello' }))).toBe('Echo: hello');
  expect(said(await agent.call('get-sum', { a: 2, b: 3 }))).toBe('The sum of 2 and 3 is 5.');
  expect(said(await agent.call('get-sum', { a: 200, b: 3 }))).toContain(NO);
  expect(said(await agent.call('get-env'))).toContain(NO);
  expect(said(await agent.request('prompts/get', { name: 'simple-prompt' }))).toContain(NO);
  expect((await firewall.cli(['doctor'])).stdout).toMatch(/ok +decisions +cerbos .* answers\./);

  await firewall.writeConfig({ ...config, identity: { email: 'sales@example.com' } });
  expect(said(await agent.call('get-sum', { a: 2, b: 3 }))).toContain(NO);
  expect(said(await agent.call('echo', { message: 'hello' }))).toBe('Echo: hello');

  await cerbos.stop();
  expect(said(await agent.call('get-sum', { a: 1, b: 1 }))).toContain('"cerbos" gave no decision');
});
