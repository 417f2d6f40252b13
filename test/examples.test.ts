/** What the manual and `examples/policies/` show must work as it stands. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { loadConfig, parseConfig } from '../src/config/load.js';
import { parseManagedLayer } from '../src/config/managed/layer.js';
import { runPolicyTests } from '../src/enforcement/policy-testing/test-table.js';
import { MANUAL, ROOT } from './support/manual.js';

const POLICIES = join(ROOT, 'examples', 'policies');
const COMPANY = join(ROOT, 'examples', 'company');

const blocks = MANUAL.flatMap((page) => page.blocks).filter(({ language }) =>
  /^ya?ml$/.test(language),
);

describe('the manual', () => {
  it('has examples in the README and in docs/', () => {
    const places = blocks.map(({ place }) => place).join();
    expect(places).toContain('README.md');
    expect(places).toContain('rules.md');
  });

  // YAML for another program opens with a comment that says so, as in "# Not a config: for Cerbos".
  const ours = blocks.filter(({ text }) => !/^\s*# Not a config\b/.test(text));
  const isTable = ({ text }: { text: string }): boolean => /^cases:/m.test(text);

  it.each(ours.filter((block) => !isTable(block)))('loads $place', ({ place, text }) => {
    const load = /^\s*# managed\.yaml\b/.test(text) ? parseManagedLayer : parseConfig;
    expect(load(place, text).warnings).toEqual([]);
  });

  it.each(ours.filter(isTable))('takes the table at $place from an example', ({ text }) => {
    const { config, managed, defaults, cases } = parse(text);
    const tested = managed ? join(COMPANY, managed) : join(POLICIES, config);
    const table = parse(readFileSync(tested.replace(/\.yaml$/, '.test.yaml'), 'utf8'));
    expect(table).toEqual({ config, managed, defaults, cases: expect.arrayContaining(cases) });
  });
});

it.each(readdirSync(POLICIES).filter((name) => /(?<!\.test)\.yaml$/.test(name)))(
  'the example %s loads without a warning, and passes its table',
  async (name) => {
    const config = join(POLICIES, name);
    const table = config.replace(/\.yaml$/, '.test.yaml');
    expect(loadConfig(config).warnings).toEqual([]);
    const results = await runPolicyTests(table, { fallbackConfig: '', now: 0 });
    expect(results.filter(({ passed }) => !passed)).toEqual([]);
  },
);

it("the company's example is the manual's, and passes its table", async () => {
  const results = await runPolicyTests(join(COMPANY, 'managed.test.yaml'), {
    fallbackConfig: '',
    now: 0,
  });

  expect(blocks.map(({ text }) => text)).toEqual(
    expect.arrayContaining(
      readdirSync(COMPANY).map((name) => readFileSync(join(COMPANY, name), 'utf8')),
    ),
  );
  expect(results.filter(({ passed }) => !passed)).toEqual([]);
});
