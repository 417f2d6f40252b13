import { once } from 'node:events';
import { existsSync, rmSync, truncateSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { control } from '../support/control.js';
import { outcomeOf } from '../support/firewall.js';
import { openRoute } from '../support/route.js';
import { textResult } from '../support/scripted-server.js';

async function routeWithOneCall() {
  const { agent, firewall } = await openRoute({ from: 'http' });
  const call = async (tool: string) =>
    expect((await agent.call(tool)).result).toEqual(textResult(`ran ${tool}`));
  await call('before');
  return { firewall, call, file: firewall.home.databaseFile };
}

describe.skipIf(process.platform === 'win32')('under a running daemon', () => {
  it.each([[['-wal']], [['-shm']], [['-wal', '-shm']]])(
    'every call is in the log after %j is removed and the daemon is killed',
    async (suffixes) => {
      const { firewall, call, file } = await routeWithOneCall();
      // This starts the process that reads the log for the window.
      expect((await control(firewall, 'GET /records')).status).toBe(200);
      suffixes.forEach((suffix) => rmSync(file + suffix));
      for (let count = 0; count < 20; count += 1) {
        await call('after');
      }
      expect(JSON.stringify((await control(firewall, 'GET /records')).body)).toContain('"after"');
      await firewall.kill();

      expect(await firewall.records('--tool', 'before')).toHaveLength(1);
      expect(await firewall.records('--tool', 'after')).toHaveLength(20);
      expect(await firewall.cli(['verify'])).toMatchObject({ code: 0 });
    },
  );

  // A reading process would save the records as it closes the database, and so hide their loss.
  it('every call is in the log after the WAL is removed, with no other process reading', async () => {
    const { firewall, call, file } = await routeWithOneCall();
    rmSync(`${file}-wal`);
    for (let count = 0; count < 20; count += 1) {
      await call('after');
    }
    await firewall.kill();

    expect(await firewall.records('--tool', 'after')).toHaveLength(20);
    expect(await firewall.cli(['verify'])).toMatchObject({ code: 0 });
  });

  it('a command waits for the new WAL, and so reads and keeps everything', async () => {
    const { firewall, file } = await routeWithOneCall();
    process.kill(firewall.pid, 'SIGSTOP');
    ['-wal', '-shm'].forEach((suffix) => rmSync(file + suffix));
    const refused = await firewall.cli(['agents', 'add', 'late']);
    const hasWal = existsSync(`${file}-wal`);
    process.kill(firewall.pid, 'SIGCONT');
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('is locked') });
    expect(hasWal).toBe(false);
    expect(await firewall.records('--tool', 'before')).toHaveLength(1);
  });

  it('log --follow gives way to the new WAL', async () => {
    const { firewall, call, file } = await routeWithOneCall();
    const follower = firewall.spawn(['log', '--follow']);
    const outcome = outcomeOf(follower);
    await once(follower.stdout, 'data');
    rmSync(`${file}-wal`);
    await call('after');
    expect((await outcome).stderr).toContain('Run the command again');
  });

  it('verify reports the records that an emptied WAL took with it', async () => {
    const { firewall, file } = await routeWithOneCall();
    truncateSync(`${file}-wal`);
    await expect.poll(() => firewall.output()).toContain('are lost');
    await firewall.kill();
    const { code, stdout, stderr } = await firewall.cli(['verify']);
    expect([code, stdout + stderr]).toEqual([1, expect.stringContaining('is missing')]);
  });
});
