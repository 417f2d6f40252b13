import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { installLauncherScript, posixLauncherScript } from '../../app/main/launcher-script.js';
import { beforeBuild, findNodeLicence, stageRuntime } from '../../app/main/packaging/runtime.js';
import { ensureDaemonRunning, packagedNodeRuntime } from '../../app/main/runtime.js';
import { control } from '../support/control.js';
import { createFirewall, outcomeOf } from '../support/firewall.js';
import { startServer } from '../support/scripted-server.js';

const read = (path: string): string =>
  readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const config = () => parse(read('electron-builder.yml'));

describe('electron-builder.yml', () => {
  it("fits electron-builder's schema, which a misspelt fuse does not", async () => {
    const require = createRequire(new URL('../../scripts/installer/package.json', import.meta.url));
    const { validateConfiguration } = require('app-builder-lib/out/util/config/config.js');
    const { DebugLogger } = require('builder-util');
    const check = (given: object) => validateConfiguration(given, new DebugLogger(false));
    await check(config());
    await expect(check({ ...config(), electronFuses: { runAsNod: false } })).rejects.toThrow();
  });

  it('leaves no way to run other code as the app', () => {
    expect(config().electronFuses).toMatchObject({
      runAsNode: false,
      enableNodeOptionsEnvironmentVariable: false,
      enableNodeCliInspectArguments: false,
      enableEmbeddedAsarIntegrityValidation: true,
      onlyLoadAppFromAsar: true,
    });
  });

  it('has the id that the app gives Windows', () => {
    expect(read('dist/desktop/main.js')).toContain(`"${config().appId}"`);
  });
});

describe("the app's runtime", () => {
  it('is refused for another system', () => {
    expect(() => beforeBuild({ platform: { nodeName: 'aix' }, arch: 'x64' })).toThrow('on aix-x64');
  });

  it('runs the daemon, the command and the set-up line with no Node on PATH', async ({ skip }) => {
    skip(process.platform === 'win32', 'It runs the set-up line in a POSIX shell.');
    skip(!findNodeLicence(), 'This Node cannot be shipped.');
    const server = await startServer('http');
    const firewall = createFirewall(
      { servers: { up: server.config }, policy: { default: 'allow' } },
      { env: { PATH: '/nonexistent' } },
    );
    const { env, directory: cwd } = firewall;
    const folder = join(cwd, "MCP Firewall's", 'runtime');
    stageRuntime(folder);
    const runtime = packagedNodeRuntime(folder, process.platform);
    const launcher = posixLauncherScript(runtime, cwd);
    installLauncherScript(launcher);
    await ensureDaemonRunning(runtime, env);

    const called = await outcomeOf(spawn(launcher.path, ['call', 'up', 'echo'], { env, cwd }));
    expect(called).toMatchObject({ code: 0, stdout: expect.stringContaining('ran echo') });
    expect((await fetch(`http://127.0.0.1:${firewall.port}/`)).status).toBe(200);

    const [{ setupLine }] = (await control(firewall, 'GET /servers')).body;
    const line = setupLine.split(' -- ')[1];
    expect(line).toContain('/runtime/node');
    const shim = spawn('/bin/sh', ['-c', `exec ${line}`], { env, cwd });
    const params = {
      protocolVersion: '2025-11-25',
      capabilities: {},
      clientInfo: { name: 'a', version: '1' },
    };
    shim.stdin.write(
      `${JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'initialize', params })}\n`,
    );
    shim.stdout.once('data', () => shim.stdin.end());
    expect((await outcomeOf(shim)).stdout).toContain('"serverInfo"');
  });
});
