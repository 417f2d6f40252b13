/**
 * Loads a generated directory of 100,000 entities from CSV and from JSON, and times whole decisions
 * over it. Times are by the wall clock. Run it with: npm run bench -- directory
 */
import { mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'csv-stringify/sync';
import { parseConfig } from '../dist/config/load.js';
import { loadDirectory } from '../dist/enforcement/directory/snapshot.js';
import { evaluatePolicy } from '../dist/policy/decide.js';

const [USERS, GROUPS, CUSTOMERS, CASES] = [20_000, 2000, 18_000, 60_000];
const AGENTS = 2000;
const DECISIONS = 20_000;

let seed = 1;
const below = (limit) => (seed = (seed * 48_271) % 2_147_483_647) % limit;
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

function generate() {
  return {
    users: times(USERS, (n) => ({ id: `u${n}`, email: `user${n}@example.com`, title: 'Engineer' })),
    // A tree, seven levels deep.
    groups: times(GROUPS, (n) => ({ id: `g${n}`, parent: n ? `g${Math.floor((n - 1) / 4)}` : '' })),
    members: times(USERS * 5, (n) => ({ user: `u${n % USERS}`, group: `g${below(GROUPS)}` })),
    customers: times(CUSTOMERS, (n) => ({ id: `c${n}`, regulated: n % 10 === 9 })),
    // One customer has a tenth of all cases.
    cases: times(CASES, (n) => ({
      id: `k${n}`,
      assigned_to: `u${below(AGENTS)}`,
      customer: `c${n % 10 === 0 ? 0 : below(CUSTOMERS)}`,
      open: below(2) === 0,
    })),
  };
}

const configFor = (format) => `
servers: { crm: { url: https://crm.example.com/mcp } }
directory:
  entities:
    User: { file: users.${format}, keys: email }
    Group: groups.${format}
    Customer: customers.${format}
    Case: cases.${format}
  relationships:
    - { name: AssignedTo, from: Case, to: User, to_key: assigned_to }
    - { name: Concerns, from: Case, to: Customer, to_key: customer }
    - { name: MemberOf, from: Group, to: Group, to_key: parent }
    - { name: MemberOf, from: User, to: Group, file: members.${format}, from_key: user, to_key: group }
snippets:
  open-case:
    asset: customer
    nodes:
      - { nodeName: user, entityId: User, queryFieldName: principalId }
      - { nodeName: case, entityId: Case }
      - { nodeName: customer, entityId: Customer, queryFieldName: assetId }
    relationships:
      - { relationshipName: AssignedTo, fromNodeName: case, toNodeName: user }
      - { relationshipName: Concerns, fromNodeName: case, toNodeName: customer }
    condition: { predicate: { lhs: { nodeName: case, attributeId: open }, op: EqualTo, rhs: { boolean: true } } }
  in-support:
    nodes:
      - { nodeName: user, entityId: User, queryFieldName: principalId }
      - { nodeName: group, entityId: Group }
    relationships: [{ relationshipName: MemberOf, fromNodeName: user, toNodeName: group, transitive: true }]
    condition: { predicate: { lhs: { nodeName: group, attributeId: id }, op: EqualTo, rhs: { string: g1 } } }
  regulated:
    asset: customer
    nodes: [{ nodeName: customer, entityId: Customer, queryFieldName: assetId }]
    condition: { predicate: { lhs: { nodeName: customer, attributeId: regulated }, op: EqualTo, rhs: { boolean: true } } }
policy:
  allow: { and: [snippet: in-support, snippet: open-case] }
  deny: { and: [snippet: regulated] }
`;

function heapInUse() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function load(config) {
  const pauses = monitorEventLoopDelay({ resolution: 1 });
  const before = heapInUse();
  pauses.enable();
  await sleep(10);
  const start = performance.now();
  const directory = await loadDirectory(config);
  const ms = performance.now() - start;
  await sleep(10);
  pauses.disable();
  if (directory.problem) {
    throw new Error(directory.problem);
  }
  return { directory, ms, pauseMs: pauses.max / 1e6, heapMb: (heapInUse() - before) / 1e6 };
}

/** Half of the calls are about a case of the caller's own. No two share their facts, so nothing is cached. */
function timeDecisions(policy, directory, cases) {
  let allowed = 0;
  const durations = times(DECISIONS, (n) => {
    const { assigned_to: user, customer } = cases[below(CASES)];
    const facts = {
      server: 'crm',
      agent: 'bench',
      method: 'tools/call',
      tool: 'read_customer',
      arguments: { customer: n % 2 ? customer : cases[below(CASES)].customer },
      identity: { email: `user${user.slice(1)}@example.com`, groups: [], claims: {} },
      time: Date.now(),
      directory,
    };
    const start = performance.now();
    allowed += evaluatePolicy(policy, facts).decision === 'allow' ? 1 : 0;
    return performance.now() - start;
  }).sort((a, b) => a - b);
  return { allowed, median: durations[DECISIONS / 2], p99: durations[DECISIONS * 0.99] };
}

async function measure(folder, format, tables) {
  const cast = { boolean: String };
  const sizes = Object.entries(tables).map(([name, rows]) => {
    const file = join(folder, `${name}.${format}`);
    writeFileSync(
      file,
      format === 'csv' ? stringify(rows, { header: true, cast }) : JSON.stringify(rows),
    );
    return statSync(file).size;
  });
  const { config } = parseConfig(join(folder, 'config.yaml'), configFor(format));
  const { directory, ms, pauseMs, heapMb } = await load(config);
  const { policy } = config.servers.get('crm');
  const { allowed, median, p99 } = timeDecisions(policy, directory, tables.cases);
  const sum = (numbers) => numbers.reduce((a, b) => a + b);
  return {
    entities: sum([...directory.entities.values()].map(({ all }) => all.length)),
    relationships: sum([...directory.relationships.values()].map(({ count }) => count)),
    'files, MB': +(sum(sizes) / 1e6).toFixed(1),
    'load, ms': Math.round(ms),
    'longest pause, ms': Math.round(pauseMs),
    'heap, MB': Math.round(heapMb),
    allowed,
    'median, ms': +median.toFixed(3),
    'p99, ms': +p99.toFixed(3),
  };
}

const folder = mkdtempSync(join(tmpdir(), 'mcpfw-bench-'));
try {
  const tables = generate();
  const csv = await measure(folder, 'csv', tables);
  const json = await measure(folder, 'json', tables);
  console.log(
    `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${DECISIONS} decisions`,
  );
  console.table({ csv, json });
  if (Math.max(csv['p99, ms'], json['p99, ms']) >= 1) {
    console.error('A decision should take less than 1 ms.');
    process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true });
}
