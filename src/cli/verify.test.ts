import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { call, temporaryLog } from '../../test/support/database.js';
import { createFirewall } from '../../test/support/firewall.js';

it('passes before there is a database', async () => {
  const outcome = await createFirewall().cli(['verify']);
  expect(outcome).toMatchObject({ code: 0, stdout: expect.stringContaining('Nothing to verify') });
});

it('prints the head of an intact log, and names the first bad entry of a broken one', async () => {
  const firewall = createFirewall({});
  const { database, log } = temporaryLog({ file: firewall.home.databaseFile });
  await Promise.all([1, 2, 3].map(() => log.append(call())));
  const head = database.prepare('SELECT hash FROM audit_log WHERE id = 3').pluck().get();
  expect(await firewall.cli(['verify'])).toMatchObject({
    code: 0,
    stdout: `The audit log is intact: 3 entries.\nHead: ${head}\n`,
  });

  database.exec("DROP TRIGGER audit_log_no_update; UPDATE audit_log SET tool = 'x' WHERE id > 1");
  expect(await firewall.cli(['verify'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('entry 2 does not match its hash'),
  });
});

it('fails on a damaged file', async () => {
  const firewall = createFirewall({});
  writeFileSync(firewall.home.databaseFile, 'garbage'.repeat(1000));
  const outcome = await firewall.cli(['verify']);
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('is damaged') });
});
