import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { createFirewall } from '../../test/support/firewall.js';

it("passes the home's config, and warns of a rule on an unknown server", async () => {
  const firewall = createFirewall(
    'servers: { files: { command: x } }\npolicy: { deny: { and: [mcp_server: fils] } }',
  );
  expect(await firewall.cli(['policy', 'check'])).toEqual({
    code: 0,
    stdout: `${firewall.home.configFile} is valid: 1 server, 1 warning.\n`,
    stderr: expect.stringMatching(/config\.yaml:2:25: warning: .*Did you mean "files"\?\n$/),
  });
});

it('fails on a named file that has an error', async () => {
  const firewall = createFirewall({});
  writeFileSync(join(firewall.directory, 'draft.yaml'), 'version: 1\npolcy: {}\n');
  expect(await firewall.cli(['policy', 'check', 'draft.yaml'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('draft.yaml:2:1: Unknown key "polcy". Did you mean "policy"?'),
  });
});

const RULES = `
servers: { files: { command: x } }
snippets:
  weekend: { and: [day_of_week: sat-sun] }
policy:
  rules:
    - name: small
      allow: { and: [mcp_argument/size: { lt: 10 }, not: [snippet: weekend]] }
    - name: no-nines
      mode: simulated
      deny: { or: [mcp_argument/size: 9] }
`;

it('makes no audit log when asked to explain a record of none', async () => {
  const firewall = createFirewall(RULES);
  expect(await firewall.cli(['policy', 'explain', '--record', '1'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('There is no audit log'),
  });
  expect(existsSync(firewall.home.databaseFile)).toBe(false);
});

it('does not start a server that only the checked file names', async () => {
  const firewall = createFirewall({});
  writeFileSync(join(firewall.directory, 'draft.yaml'), RULES);
  const { stdout } = await firewall.cli(['policy', 'check', 'draft.yaml']);
  expect(stdout).toContain('not in the current config: files.');
  writeFileSync(
    join(firewall.directory, 'draft.yaml'),
    'servers: { files: { command: x } }\npolicy: { allow: { or: [mcp_annotation/readOnlyHint: true] } }',
  );
  const explained = await firewall.cli([
    'policy',
    'explain',
    'files',
    'a',
    '--config',
    'draft.yaml',
  ]);
  expect(explained.stdout).toContain('Decision: allow or deny, depending on');
  expect(existsSync(firewall.home.databaseFile)).toBe(false);
});

it("explains each rule, by the machine's time zone where a rule names none", async () => {
  const firewall = createFirewall(RULES, { env: { TZ: 'Pacific/Auckland' } });
  const explain = (...args: string[]) =>
    firewall.cli(['policy', 'explain', ...args, '--time', '2026-03-01T12:00:00Z']);

  expect((await explain('files', 'cut', '{"size":9}')).stdout).toBe(`[yes] no-nines: deny, simulated
  [yes] any of
    [yes] the argument size is 9
[yes] small: allow
  [yes] all of
    [yes] the argument size is below 10
    [yes] none of
      [no]  the snippet weekend@1
        [no]  all of
          [no]  the day is "sat-sun"
Decision: allow (small).
With the simulated rules: deny (no-nines).
`);
  const { stdout: inDoubt } = await explain('files', 'cut', '{"size":"1"}');
  expect(inDoubt).toMatch(/\[no\].*"1", which has the wrong type.*safer answer/);
  expect(inDoubt).toMatch(/^The rule "small" does not allow it because the argument size is "1"/m);
  const prompt = await explain('files', '--prompt', 'p', '{"size":1}', '--json');
  expect(JSON.parse(prompt.stdout)).toMatchObject({ decision: 'allow', possible: ['allow'] });
  expect((await explain('fils', 'cut')).stderr).toContain('Did you mean "files"?');
  expect((await explain('files', 'cut', '{')).stderr).toContain('not valid JSON');
});

it('runs a table, and fails on the line of each case that is decided otherwise', async () => {
  const firewall = createFirewall(RULES);
  const run = (...cases: string[]) => {
    const head = 'defaults: { tool: cut, time: 2026-03-04T12:00:00Z }\ncases:\n';
    writeFileSync(join(firewall.directory, 't.yaml'), head + cases.join('\n'));
    return firewall.cli(['policy', 'test', 't.yaml']);
  };
  const good = '- { arguments: { size: 9 }, expect: allow, rule: small, simulated: deny }';

  expect(await run(good)).toEqual({ code: 0, stdout: '1 of 1 case as expected.\n', stderr: '' });
  expect(
    await run(
      good,
      '- { name: big, arguments: { size: 10 }, expect: allow }',
      '- { expect: deny, rule: small }',
      '- { arguments: { size: 9 }, expect: allow, simulated: allow }',
    ),
  ).toMatchObject({
    code: 1,
    stdout: `t.yaml:4: big: expected allow, got deny (the default)
  The rule "small" does not allow it because the argument size is 10, which is not below 10.
t.yaml:5: cut: expected deny (small), got deny (the default)
  The rule "small" does not allow it because the argument size is not given.
t.yaml:6: cut: expected allow, got allow (small); simulated: expected allow, got deny (no-nines)
1 of 4 cases as expected.
`,
  });
  expect((await run('- { expect: deny, argumnets: {} }')).stderr).toContain('mean "arguments"?');
  expect((await run('  []')).stderr).toContain('no cases');
});

it('says so when there is no log yet', async () => {
  const firewall = createFirewall(RULES);
  const { stdout } = await firewall.cli(['policy', 'replay', firewall.home.configFile]);
  expect(stdout).toBe('0 calls replayed: no change.\n');
  expect((await firewall.cli(['policy', 'suggest'])).stderr).toContain('The log is empty');
  expect((await firewall.cli(['policy', 'versions'])).stderr).toContain('No rules have been');
});

it('names the item of a list that decided, and sees no doubt in it', async () => {
  const firewall = createFirewall(
    'servers: { files: { command: x } }\npolicy: { deny: { and: [mcp_argument/a.*: 2] } }',
  );
  const { stdout } = await firewall.cli(['policy', 'explain', 'files', 'cut', '{"a":[1,2]}']);
  expect(stdout).toContain('because the argument a.1 is 2');
  expect(stdout).not.toMatch(/doubt|mixed|safer answer/);
});
