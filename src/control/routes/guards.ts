import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { INSTRUCTIONS_PIN_NAME } from '../../enforcement/guards/pins/definitions.js';
import { requestActor, requireApprovalChannel } from '../actor.js';
import type { AgentFlowHistory, ListedPinChange } from '../api.js';
import type { ControlContext } from '../context.js';
import type { ControlEnv } from '../control-keys.js';
import { bodyOf, toIsoTime } from '../requests.js';

const acceptSchema = z.object({ server: z.string(), digests: z.array(z.string()).min(1) });

/** Changed tools, and agents' histories. Either is in the log before a person's act takes effect. */
export function guardRoutes({
  enforcement,
  config,
  audit,
  vault,
}: ControlContext): Hono<ControlEnv> {
  const { pins, flows } = enforcement;
  const app = new Hono<ControlEnv>();
  const servers = (): string[] => [...config.current.servers.keys()];
  const histories = (): AgentFlowHistory[] => flows.list();

  app.get('/pins', (context) => {
    const pending = servers().flatMap((server) => pins.pending(server));
    return context.json(
      pending.map(({ server, item, kind, digest, time, before, text }): ListedPinChange => ({
        server,
        tool: item === INSTRUCTIONS_PIN_NAME ? null : item,
        kind,
        digest,
        time: toIsoTime(time),
        before: before === undefined ? null : vault.redactor.mask(before),
        after: vault.redactor.mask(text),
      })),
    );
  });

  app.post('/pins/accept', async (context) => {
    const { server, digests } = await bodyOf(context, acceptSchema);
    const accepted = pins.pending(server).filter(({ digest }) => digests.includes(digest));
    if (accepted.length < new Set(digests).size) {
      throw new HTTPException(409, {
        message: 'That has changed again since it was shown. Look at it once more.',
      });
    }
    const { by, via } = requestActor(context, vault.identity.current);
    requireApprovalChannel({ via }, config.current);
    const names = accepted.map(({ item }) => item || 'the instructions').join(', ');
    const detail = vault.redactor.mask(`${by} accepted ${names}, in the ${via}.`);
    await audit.append({ kind: 'guard', server, method: 'pins/accept', decision: 'allow', detail });
    pins.accept(server, accepted);
    return context.json({});
  });

  app.get('/flows', (context) => context.json(histories()));
  app.delete('/flows/:agent', async (context) => {
    const agent = context.req.param('agent');
    if (!histories().some((history) => history.agent === agent)) {
      throw new HTTPException(404, {
        message: 'That agent has no history. See "mcp-firewall flows list".',
      });
    }
    const { by, via } = requestActor(context, vault.identity.current);
    requireApprovalChannel({ via }, config.current);
    const detail = `${by} cleared the agent's history, in the ${via}.`;
    await audit.append({ kind: 'guard', agent, method: 'flows/clear', decision: 'allow', detail });
    flows.clear(agent);
    return context.json({});
  });
  return app;
}
