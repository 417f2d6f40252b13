import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import {
  CreateMessageRequestSchema,
  ElicitRequestSchema,
  ListRootsRequestSchema,
  ToolListChangedNotificationSchema,
} from '@modelcontextprotocol/sdk/types.js';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startFirewall } from './support/firewall.js';
import { openRoute, PAIRINGS } from './support/route.js';
import { textResult } from './support/scripted-server.js';
import { sdkTransport, startSdkServer } from './support/sdk.js';

describe.each(PAIRINGS)('a $from agent and a $to server', ({ from, to }) => {
  async function connectClient() {
    const servers = { up: await startSdkServer(to) };
    const firewall = await startFirewall({
      servers,
      policy: { default: 'allow' },
      guards: { pins: 'log' },
    });
    const capabilities = { sampling: {}, elicitation: {}, roots: {} };
    const client = new Client({ name: 'sdk-client', version: '1' }, { capabilities });
    onTestFinished(() => client.close());
    await client.connect(await sdkTransport(firewall, from, 'up'));
    return { client, firewall };
  }

  it('carry progress, cancellation and list changes', async () => {
    const { client, firewall } = await connectClient();

    const steps: number[] = [];
    await client.callTool({ name: 'count' }, undefined, {
      onprogress: ({ progress }) => steps.push(progress),
    });
    expect(steps).toEqual([1, 2]);

    const controller = new AbortController();
    const options = { signal: controller.signal, onprogress: () => controller.abort('enough') };
    await expect(client.callTool({ name: 'hang' }, undefined, options)).rejects.toThrow('enough');
    expect(await client.callTool({ name: 'cancellation' })).toEqual(textResult('enough'));
    expect(await firewall.records('--tool', 'hang')).toMatchObject([{ outcome: 'cancelled' }]);

    const changed = new Promise((resolve) =>
      client.setNotificationHandler(ToolListChangedNotificationSchema, async () => resolve(true)),
    );
    await client.callTool({ name: 'grow' });
    await changed;
    expect((await client.listTools()).tools.map(({ name }) => name)).toContain('grown');
  });

  it('carry sampling, elicitation and roots', async () => {
    const { client, firewall } = await connectClient();
    client.setRequestHandler(CreateMessageRequestSchema, () => ({
      role: 'assistant',
      model: 'test',
      content: { type: 'text', text: 'Hi.' },
    }));
    client.setRequestHandler(ElicitRequestSchema, () => ({
      action: 'accept',
      content: { name: 'Ada' },
    }));
    client.setRequestHandler(ListRootsRequestSchema, () => ({ roots: [{ uri: 'file:///app' }] }));

    expect(await client.callTool({ name: 'sample' })).toEqual(textResult('Hi.'));
    expect(await client.callTool({ name: 'elicit' })).toEqual(textResult('Ada'));
    expect(await client.callTool({ name: 'roots' })).toEqual(textResult('file:///app'));
    expect(await firewall.records('Hello')).toMatchObject([
      { method: 'sampling/createMessage', from: 'server', decision: 'allow', outcome: 'ok' },
    ]);
  });

  it("carry the agent's progress and the server's cancellation", async () => {
    const { agent, server } = await openRoute({
      from,
      to,
      script: {
        'tools/call': async (_, { send }) => {
          send({ id: 'q', method: 'roots/list', params: { _meta: { progressToken: 't' } } });
          await server.waitFor('notifications/progress');
          send({ method: 'notifications/cancelled', params: { requestId: 'q', reason: 'late' } });
          return textResult('done');
        },
      },
    });

    const answer = agent.call('echo');
    const { id } = await agent.waitFor('roots/list');
    const params = { progressToken: 't', progress: 1 };
    await agent.send({ method: 'notifications/progress', params });

    expect((await answer).result).toEqual(textResult('done'));
    expect(server.all('notifications/progress')).toMatchObject([{ params }]);
    expect(await agent.waitFor('notifications/cancelled')).toMatchObject({
      params: { requestId: id, reason: 'late' },
    });
  });
});
