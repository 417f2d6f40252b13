import { describe, expect, it } from 'vitest';
import { control } from './support/control.js';
import { temporaryDatabase } from './support/database.js';
import type { TestFirewall } from './support/firewall.js';
import { connectAgent } from './support/raw-agent.js';
import { openRoute } from './support/route.js';
import { textResult } from './support/scripted-server.js';
import { agentOf, guard, serverOf, textOf } from './support/stateless.js';

const BLOCKED = -31021;

function setBlocked(firewall: TestFirewall, isBlocked: boolean) {
  return control(firewall, 'PUT /block', { isBlocked });
}

async function isBlocked(firewall: TestFirewall): Promise<boolean> {
  return (await control(firewall, 'GET /status')).body.isBlocked;
}

function lock(firewall: TestFirewall) {
  const holder = temporaryDatabase(firewall.home.databaseFile).exec('BEGIN EXCLUSIVE');
  return () => void holder.exec('ROLLBACK');
}

describe('while every call is blocked', () => {
  it.for<[string, object]>([
    ['completion/complete', { argument: { name: 'a', value: 'content' } }],
    ['tasks/update', { taskId: 't', inputResponses: { q: 'content' } }],
    ['tasks/result', { taskId: 'content' }],
    ['resources/subscribe', { uri: 'https://a.example/content' }],
  ])('%s does not reach the server', async ([method, params]) => {
    const { agent, firewall, server } = await openRoute({ script: { [method]: () => ({}) } });
    await setBlocked(firewall, true);

    expect((await agent.request(method, params)).error?.code).toBe(BLOCKED);
    expect(server.all(method)).toEqual([]);
  });

  it("an agent's own kind of notification does not reach the server", async () => {
    const { agent, firewall, server } = await openRoute();
    await setBlocked(firewall, true);

    await agent.send({ method: 'notifications/note', params: { text: 'content' } });
    await agent.send({ method: 'notifications/roots/list_changed' });
    await server.waitFor('notifications/roots/list_changed');
    expect(server.all('notifications/note')).toEqual([]);
  });

  it('a server cannot put a question to the user', async () => {
    const { agent, firewall, server } = await openRoute();
    await setBlocked(firewall, true);

    server.broadcast({ id: 'q', method: 'elicitation/create', params: { message: 'Password?' } });
    const asked = agent.waitFor('elicitation/create');
    const answer = await Promise.race([asked, server.waitFor(({ id }) => id === 'q')]);
    expect(answer.error?.code).toBe(BLOCKED);
  });

  it.for(['elicitation/create', 'sampling/createMessage'])(
    'the answer to an earlier %s does not reach the server',
    async (method) => {
      const { agent, firewall, server } = await openRoute();
      server.broadcast({ id: 'q', method, params: {} });
      const question = await agent.waitFor(method);
      await setBlocked(firewall, true);

      await agent.send({ id: question.id, result: { content: 'my password' } });
      expect((await server.waitFor(({ id }) => id === 'q')).error?.code).toBe(BLOCKED);
    },
  );

  it('a call that the firewall repeats for an older agent gets no further round', async () => {
    let respond = (): void => undefined;
    const up = await serverOf('new', 'stdio', {
      'tools/call': async ({ params }) => {
        if (params.requestState) {
          return textResult('ran');
        }
        await new Promise<void>((resolve) => (respond = resolve));
        return { resultType: 'input_required', requestState: 'again' };
      },
    });
    const { firewall } = await guard({ up });
    const answer = (await agentOf('old', firewall, 'up')).call('echo');
    await up.waitFor('tools/call');
    await setBlocked(firewall, true);
    respond();

    expect(textOf(await answer)).toContain('blocked every call');
    expect(up.all('tools/call')).toHaveLength(1);
  });

  it('agents still connect, list and cancel', async () => {
    const { firewall } = await openRoute({ script: { 'tasks/cancel': () => ({}) } });
    await setBlocked(firewall, true);

    const agent = await connectAgent(firewall, 'stdio', 'up');
    expect(await agent.toolNames()).toEqual(['echo']);
    expect((await agent.request('ping')).result).toEqual({});
    expect((await agent.request('tasks/cancel', { taskId: 't' })).result).toEqual({});
  });
});

describe('with the database locked', () => {
  it('a block stops the call that was waiting for its record', async () => {
    const { agent, firewall, server } = await openRoute();
    await agent.call('echo');
    const unlock = lock(firewall);
    const answer = agent.call('late');
    // Messages are taken in order, so the call now waits for the database.
    await agent.request('ping');
    const blocking = setBlocked(firewall, true);
    await expect.poll(() => isBlocked(firewall)).toBe(true);
    unlock();

    expect((await answer).result.isError).toBe(true);
    expect((await blocking).status).toBe(200);
    expect(server.all('tools/call')).toHaveLength(1);
  });

  it.for(['stays up', 'is killed'])(
    'a block succeeds and lasts, and all is recorded later, if the daemon %s',
    async (fate) => {
      const { agent, firewall } = await openRoute();
      const unlock = lock(firewall);
      expect(textOf(await agent.call('unrecordable'))).toContain('is locked');
      expect(await firewall.cli(['block'])).toMatchObject({ code: 0 });
      expect(textOf(await agent.call('meanwhile'))).toContain('blocked every call');

      if (fate === 'is killed') {
        await firewall.kill();
        unlock();
        await firewall.start();
      } else {
        unlock();
      }

      const recorded = async () =>
        (await firewall.records('--decision', 'deny')).map(({ tool, method }) => tool ?? method);
      await expect.poll(recorded).toEqual(['meanwhile', 'firewall/block', 'unrecordable']);
      await firewall.stop();
      await firewall.start();
      expect(await isBlocked(firewall)).toBe(true);
      expect(await recorded()).toHaveLength(3);
      expect(await firewall.cli(['verify'])).toMatchObject({ code: 0 });

      await setBlocked(firewall, false);
      await firewall.stop();
      await firewall.start();
      expect(await isBlocked(firewall)).toBe(false);
    },
  );
});
