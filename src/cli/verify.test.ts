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
    stdout: `The audit log is intact: 3 entries.\nHead: 3:${head}\n`,
  });

  database.exec("DROP TRIGGER audit_log_no_update; UPDATE audit_log SET tool = 'x' WHERE id > 1");
  expect(await firewall.cli(['verify'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('entry 2 does not match its hash'),
  });
});

it('holds the log to a head that it printed earlier', async () => {
  const firewall = createFirewall({});
  const against = (head: string) => firewall.cli(['verify', '--head', head]);
  const failure = (words: string) => ({ code: 1, stderr: expect.stringContaining(words) });
  expect(await against('3')).toMatchObject(failure('A head is ID:HASH'));
  expect(await against(`3:${'a'.repeat(64)}`)).toMatchObject(failure('There is no log'));

  const { database, log } = temporaryLog({ file: firewall.home.databaseFile });
  await Promise.all([1, 2, 3].map(() => log.append(call())));
  const saved = (await firewall.cli(['verify'])).stdout.split('Head: ')[1]!;
  await log.append(call());
  expect(await against(saved)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('continues from the saved head, entry 3'),
  });

  database.exec('DROP TRIGGER audit_log_no_delete; DELETE FROM audit_log WHERE id > 2');
  database.exec('UPDATE sqlite_sequence SET seq = 2');
  await log.append(call({ tool: 'other' }));
  expect(await against(saved)).toMatchObject(failure('the log was rewritten or replaced'));
});

it('fails on a damaged file', async () => {
  const firewall = createFirewall({});
  writeFileSync(firewall.home.databaseFile, 'garbage'.repeat(1000));
  const outcome = await firewall.cli(['verify']);
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('is damaged') });
});
