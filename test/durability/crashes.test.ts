import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readAuditCursor } from '../../src/audit/cursors.js';
import { searchAuditRecords, type AuditFilter } from '../../src/audit/search/search.js';
import { AuditChain } from '../../src/platform/database/audit-chain.js';
import { temporaryDatabase } from '../support/database.js';
import { HttpAgent } from '../support/raw-agent.js';
import { guardServer } from '../support/route.js';
import { textResult } from '../support/scripted-server.js';

const CRASHES = 50;
const IN_FLIGHT = 8;
const SEED = Number(process.env.CRASH_SEED ?? 1);
/** Mostly soon. Some lives are long enough for the index, which starts after a second of load. */
const LIFE_MS = fc.oneof(
  { weight: 7, arbitrary: fc.integer({ min: 0, max: 250 }) },
  { weight: 1, arbitrary: fc.integer({ min: 900, max: 1300 }) },
);

it(
  `loses no call to ${CRASHES} kills under load (seed ${SEED})`,
  { timeout: 600_000 },
  async () => {
    const { firewall, server } = await guardServer({
      to: 'http',
      script: {
        'tools/call': ({ params }) => (params.name === 'hang' ? undefined : textResult('done')),
      },
    });
    const token = await firewall.addAgent('busy');
    let sent = 0;

    for (const lifeMs of fc.sample(fc.noBias(LIFE_MS), { seed: SEED, numRuns: CRASHES })) {
      const agent = new HttpAgent(firewall.url('up'), token);
      await agent.initialize();
      const send = (name: string) => {
        const mark = `mark${(sent += 1)}`;
        const params = { name, arguments: { mark, padding: 'x '.repeat(sent % 7 ? 10 : 5000) } };
        return agent.send({ id: mark, method: 'tools/call', params });
      };
      const keepCalling = async () => {
        for (;;) {
          await send('echo');
        }
      };

      const hung = send('hang');
      const hungMark = `mark${sent}`;
      const load = Promise.allSettled([hung, ...Array.from({ length: IN_FLIGHT }, keepCalling)]);
      await server.waitFor(({ params }) => params?.arguments?.mark === hungMark);
      // The one wait for time: the moment is what is being varied.
      await sleep(lifeMs);
      await firewall.kill();
      await load;
      await firewall.start();
    }

    const database = temporaryDatabase(firewall.home.databaseFile);
    const find = (filter: AuditFilter) => searchAuditRecords(database, filter, { limit: sent });
    const calls = find({ server: 'up' }).filter(({ kind }) => kind === 'call');
    const outcomes = new Map(calls.map((call) => [JSON.parse(call.arguments!).mark, call.outcome]));
    const reached = (tool: string) =>
      server
        .all('tools/call')
        .filter(({ params }) => params.name === tool)
        .map(({ params }) => outcomes.get(params.arguments.mark));

    expect(outcomes.size).toBe(calls.length);
    expect(reached('hang')).toEqual(Array(CRASHES).fill('interrupted'));
    expect(new Set(reached('echo'))).toEqual(new Set(['ok', 'interrupted']));
    expect(new Set(outcomes.values())).toEqual(new Set(['ok', 'interrupted']));
    expect(reached('echo').filter((outcome) => outcome === 'ok')).toHaveLength(
      calls.filter(({ outcome }) => outcome === 'ok').length,
    );

    await expect
      .poll(() => readAuditCursor(database, 'indexed'))
      .toBe(new AuditChain(database).head().id);
    expect(find({ text: 'padding' }).map(({ id }) => id)).toEqual(calls.map(({ id }) => id));
    expect(database.pragma('integrity_check', { simple: true })).toBe('ok');
    expect(await firewall.cli(['verify'])).toMatchObject({ code: 0, stderr: '' });
  },
);
