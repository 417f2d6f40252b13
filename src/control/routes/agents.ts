import { Hono } from 'hono';
import { z } from 'zod';
import { agentTokenStatus } from '../../credentials/agent-tokens.js';
import type { ListedAgent, CreatedAgent } from '../api.js';
import type { ControlContext } from '../context.js';
import { bodyOf, toIsoTime } from '../requests.js';

const DAY_MS = 24 * 60 * 60_000;

const newAgentSchema = z.object({
  name: z.string(),
  servers: z.array(z.string()).min(1).optional(),
  expiresInDays: z.number().positive().optional(),
});

export function agentTokenRoutes({
  tokens,
  daemon,
  config,
  connectCommands,
}: ControlContext): Hono {
  const app = new Hono();

  app.get('/agents', (context) =>
    context.json(
      tokens.list().map((agent): ListedAgent => ({
        id: agent.id,
        name: agent.name,
        servers: agent.servers ?? null,
        createdAt: toIsoTime(agent.createdAt),
        expiresAt: toIsoTime(agent.expiresAt),
        status: agentTokenStatus(agent, Date.now()),
        client: agent.signIn?.client ?? null,
      })),
    ),
  );
  app.post('/agents', async (context) => {
    const { name, servers, expiresInDays } = await bodyOf(context, newAgentSchema);
    const { token } = tokens.add(name, {
      servers,
      expiresInMs: expiresInDays && expiresInDays * DAY_MS,
    });
    const setupLine = connectCommands.overHttp(daemon.status().port ?? config.current.port, token);
    return context.json({ token, setupLine } satisfies CreatedAgent);
  });
  app.delete('/agents/:name', (context) => {
    tokens.revoke(context.req.param('name'));
    return context.json({});
  });
  return app;
}
