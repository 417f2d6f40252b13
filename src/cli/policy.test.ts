import { writeFileSync } from 'node:fs';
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
