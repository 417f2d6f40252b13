import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseJsonLines, startFirewall } from '../support/firewall.js';

const BUSY = new URL('../fixtures/busy-daemon.js', import.meta.url).href;

// Windows has no signal that suspends a process, or that a process can handle.
describe.skipIf(process.platform === 'win32')('a daemon that does not answer', () => {
  test('is reported as suspended, with a fix that works', async () => {
    const firewall = await startFirewall({});
    const { pid } = firewall;
    onTestFinished(() => void process.kill(pid, 'SIGCONT'));
    process.kill(pid, 'SIGSTOP');

    const [status, stop, doctor] = await Promise.all([
      firewall.cli(['status']),
      firewall.cli(['stop']),
      firewall.cli(['doctor', '--json']),
    ]);

    const message = `The daemon (pid ${pid}) does not answer, because its process is suspended.`;
    const fix = `Resume it with "kill -CONT ${pid}", or end it with "kill -9 ${pid}".`;
    for (const { code, stderr } of [status, stop]) {
      expect(code).toBe(1);
      expect(stderr).toContain(`${message} ${fix}`);
    }
    expect(doctor.code).toBe(1);
    expect(parseJsonLines(doctor.stdout)).toContainEqual({
      check: 'daemon',
      status: 'failure',
      message,
      fix: expect.stringContaining(fix),
    });

    process.kill(pid, 'SIGCONT');
    expect((await firewall.cli(['status'])).stdout).toContain(`is running (pid ${pid},`);
  });

  test.for(['status', 'stop'])('is waited for by %s while it is only busy', async (name) => {
    const firewall = await startFirewall({}, { env: { NODE_OPTIONS: `--import=${BUSY}` } });
    const { pid } = firewall;
    const busy = join(firewall.home.directory, 'busy');
    onTestFinished(() => rmSync(busy, { force: true }));
    writeFileSync(busy, '');
    process.kill(pid, 'SIGUSR2');
    await vi.waitUntil(() => firewall.output().includes('Busy now.'), { timeout: 30_000 });

    const command = firewall.spawn([name]);
    const exited = once(command, 'exit');
    const notice = String(await once(command.stderr, 'data'));
    rmSync(busy);

    expect(notice).toContain('It may be busy');
    expect(notice).toContain(`"kill -9 ${pid}"`);
    expect(await exited).toEqual([0, null]);
  });
});
