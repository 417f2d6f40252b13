/**
 * The official suite, through the firewall, against a server of either era.
 *
 * CONFORMANCE_SCENARIO=NAME runs one scenario, and `all` adds the unscored ones to the required.
 * CONFORMANCE_DIRECT=1 leaves the firewall out, to tell its faults from the fixture's.
 */
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { startFirewall } from '../support/firewall.js';
import { listen } from '../support/loopback.js';
import { createHttpFixture } from './fixture/http.js';
import {
  describeCheck,
  runSuite,
  scenariosOf,
  type Check,
  type Revision,
  type Target,
} from './suite.js';

type Era = 'old' | 'new';

interface Route {
  readonly revision: Revision;
  readonly era: Era;
  readonly transport: 'http' | 'stdio';
}

interface Exception {
  readonly scenario: string;
  /** These must fail, and the scenario's other checks must pass. */
  readonly checks: string[];
  readonly reason: string;
}

/** What a server of the other era cannot express, by the revision that the suite speaks. */
const BRIDGE_EXCEPTIONS: Record<Revision, Exception[]> = {
  '2025-11-25': [],
  '2026-07-28': [
    {
      scenario: 'server-stateless',
      checks: [
        'sep-2575-server-rejects-undeclared-capability',
        'sep-2575-missing-capability-http-400',
      ],
      reason:
        'An old server has no error for a missing capability, and reports a failed tool instead.',
    },
    {
      scenario: 'input-required-result-basic-elicitation',
      checks: ['sep-2322-elicitation-incomplete'],
      reason: "It expects a key of the server's choice, and an old server's requests have none.",
    },
    {
      scenario: 'input-required-result-ignore-extra-params',
      checks: ['sep-2322-ignore-unexpected-params'],
      reason: 'It answers under such a key before it has been asked.',
    },
  ],
};

const ROUTES: Route[] = [
  { revision: '2025-11-25', era: 'old', transport: 'http' },
  { revision: '2025-11-25', era: 'old', transport: 'stdio' },
  { revision: '2025-11-25', era: 'new', transport: 'http' },
  { revision: '2026-07-28', era: 'new', transport: 'http' },
  { revision: '2026-07-28', era: 'new', transport: 'stdio' },
  { revision: '2026-07-28', era: 'old', transport: 'http' },
];

const ALWAYS_SKIPPED = 'tasks-status-notifications';
const FIXTURE = fileURLToPath(new URL('fixture/main.js', import.meta.url));
const { CONFORMANCE_SCENARIO: chosen, CONFORMANCE_DIRECT: direct } = process.env;

for (const route of ROUTES) {
  const { revision, era, transport } = route;
  const name = `meets ${revision} in front of the ${era}-era server on ${transport}`;
  const scenarios = chooseScenarios(revision);
  const exceptions = isBridged(route) ? BRIDGE_EXCEPTIONS[revision] : [];
  const needsFirewall = isBridged(route) || transport === 'stdio';
  const skip = scenarios.length === 0 || Boolean(direct && needsFirewall);

  test(name, { skip, timeout: 300_000 }, async () => {
    const report = await runSuite(await startTarget(route), revision, scenarios);

    const problems = scenarios.flatMap((scenario) => {
      const excepted = exceptions.filter((exception) => exception.scenario === scenario);
      const excused = excepted.flatMap(({ checks }) => checks);
      return judge(report.checks.get(scenario), excused).map((line) => `${scenario}: ${line}`);
    });
    expect(problems.length, ['', ...problems, report.stderr].join('\n')).toBe(0);
  });
}

function chooseScenarios(revision: Revision): string[] {
  const { required, unscored } = scenariosOf(revision, 'server');
  const all = [...required, ...unscored].filter((name) => name !== ALWAYS_SKIPPED);
  return chosen ? all.filter((name) => chosen === 'all' || chosen === name) : required;
}

function isBridged({ revision, era }: Route): boolean {
  return (revision === '2026-07-28') !== (era === 'new');
}

async function startTarget({ era, transport }: Route): Promise<Target> {
  if (direct) {
    return { url: await startHttpFixture(era), token: 'unused' };
  }
  const up =
    transport === 'http'
      ? { url: await startHttpFixture(era) }
      : { command: process.execPath, args: [FIXTURE, era] };
  const firewall = await startFirewall({ servers: { up }, policy: { default: 'allow' } });
  return { url: firewall.url('up'), token: await firewall.addAgent('conformance') };
}

async function startHttpFixture(era: Era): Promise<string> {
  const { port } = await listen(createHttpFixture(era));
  return `http://127.0.0.1:${port}/mcp`;
}

/** Warnings and skips fail too: some scenarios know no worse, and the fixture earns neither. */
function judge(checks: Check[] | undefined, excused: string[]): string[] {
  if (!checks?.length) {
    return ['it did not run'];
  }
  const failed = checks.filter(({ status }) => status !== 'SUCCESS' && status !== 'INFO');
  const stale = excused.filter((id) => !failed.some((check) => check.id === id));
  return [
    ...failed
      .filter(({ id }) => !excused.includes(id))
      .map((check) => describeCheck(check, Boolean(chosen))),
    ...stale.map((id) => `${id} is listed as an exception, but did not fail`),
  ];
}
