import { HTTPException } from 'hono/http-exception';
import { INSTRUCTIONS_PIN_NAME } from '../../enforcement/guards/pins/definitions.js';
import { requestActor, requireApprovalChannel } from '../actor.js';
import type { ControlContext } from '../context.js';
import { createRouter, toIsoTime, type ControlRouter } from '../router.js';

const USER_ACTION = { kind: 'guard', decision: 'allow' } as const;

/** Changed tools, and agents' flow histories. An action is logged before it takes effect. */
export function guardRoutes(services: ControlContext): ControlRouter {
  const { enforcement, config, audit, vault } = services;
  const { pins, flows } = enforcement;
  return createRouter({
    'GET /pins': () =>
      [...config.current.servers.keys()]
        .flatMap((server) => pins.pending(server))
        .map(({ server, item, kind, digest, time, before, text }) => ({
          server,
          tool: item === INSTRUCTIONS_PIN_NAME ? null : item,
          kind,
          digest,
          time: toIsoTime(time),
          before: before === undefined ? null : vault.redactor.mask(before),
          after: vault.redactor.mask(text),
        })),
    'POST /pins/accept': async ({ body: { server, digests } }, context) => {
      const accepted = pins.pending(server).filter(({ digest }) => digests.includes(digest));
      if (accepted.length < new Set(digests).size) {
        const message = 'That has changed again since it was shown. Look at it once more.';
        throw new HTTPException(409, { message });
      }
      const { by, via } = requestActor(context, vault.identity.current);
      requireApprovalChannel({ via }, config.current);
      const names = accepted.map(({ item }) => item || 'the instructions').join(', ');
      const detail = vault.redactor.mask(`${by} accepted ${names}, in the ${via}.`);
      await audit.append({ ...USER_ACTION, server, method: 'pins/accept', detail });
      pins.accept(server, accepted);
    },

    'GET /flows': () => flows.list(),
    'DELETE /flows/:agent': async ({ agent }, context) => {
      if (!flows.list().some((history) => history.agent === agent)) {
        const message = 'That agent has no history. See "mcp-firewall flows list".';
        throw new HTTPException(404, { message });
      }
      const { by, via } = requestActor(context, vault.identity.current);
      requireApprovalChannel({ via }, config.current);
      const detail = `${by} cleared the agent's history, in the ${via}.`;
      await audit.append({ ...USER_ACTION, agent, method: 'flows/clear', detail });
      flows.clear(agent);
    },
  });
}
