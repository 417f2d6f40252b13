import { userInfo } from 'node:os';
import { HTTPException } from 'hono/http-exception';
import { truncateJsonStrings } from '../../audit/truncate.js';
import { clientMetadataUrlOf } from '../../credentials/agent-authenticator.js';
import { CONSENT_TIMEOUT_MS } from '../../credentials/agent-sign-in/consents.js';
import type { ActingUser } from '../../enforcement/approvals/approval-request.js';
import { canCreateGrant } from '../../enforcement/approvals/approval-service.js';
import type { PendingApproval } from '../../enforcement/approvals/inbox.js';
import { INSTRUCTIONS_PIN_NAME } from '../../enforcement/guards/pins/pin-registry.js';
import type { ListedApproval } from '../api.js';
import type { ControlContext } from '../context.js';
import {
  createControlRouter,
  toIsoTime,
  type ControlRequestContext,
  type ControlRouter,
} from '../router.js';

const MAX_LISTED_CHARACTERS = 32 * 1024;
const GUARD_OVERRIDE = { kind: 'guard', decision: 'allow' } as const;

/**
 * The routes by which the user allows or refuses something: a call, a standing grant, an agent's
 * sign-in, a changed tool, or a new start for an agent's flow history. They include the kill switch.
 */
export function approvalRoutes(services: ControlContext): ControlRouter {
  const { enforcement, consents, config, audit, vault } = services;
  const { approvals, killSwitch, pins, flows } = enforcement;

  /** Who acts, and where. Only a client that has the control key can choose the channel. */
  function actorOf(
    context: ControlRequestContext,
    via: ActingUser['via'] = 'terminal',
  ): ActingUser {
    const { email, user } = vault.identity.current;
    const isWindow = context.var.clientType === 'window';
    return { by: email ?? user ?? accountName(), via: isWindow ? 'window' : via };
  }

  /** The actor of a request that allows something, which the config may forbid in a terminal. */
  function approverOf(context: ControlRequestContext, via?: ActingUser['via']): ActingUser {
    const actor = actorOf(context, via);
    if (actor.via === 'terminal' && !config.current.approvals.terminal) {
      const message = 'The config forbids approving in a terminal. Use the window: mcp-firewall ui';
      throw new HTTPException(403, { message });
    }
    return actor;
  }

  return createControlRouter({
    'GET /approvals': () =>
      approvals.inbox.items.map((item) => toApproval(item, MAX_LISTED_CHARACTERS)),
    'GET /approvals/:id': ({ id }) => toApproval(approvals.find(id), Infinity),
    'POST /approvals/:id': ({ id, body: { via, ...answer } }, context) => {
      if (answer.decision === 'allow') {
        return approvals.answer(id, answer, approverOf(context, via));
      }
      // The note goes into the log, from which nothing can be removed.
      answer.note &&= vault.redactor.mask(answer.note);
      return approvals.answer(id, answer, actorOf(context, via));
    },

    'GET /grants': () =>
      approvals.grants.map(({ decision, expiresAt, ...grant }) => ({
        ...grant,
        time: decision.time,
        expiresAt: toIsoTime(expiresAt),
      })),
    'DELETE /grants/:id': ({ id }, context) => approvals.revoke(id, actorOf(context)),

    'PUT /block': ({ body: { isBlocked, via } }, context) => {
      const actor = actorOf(context, via);
      return isBlocked ? killSwitch.block(actor) : killSwitch.unblock(actor);
    },

    'GET /consents': () =>
      consents.waiting.map(({ id, time, signIn, isLocal, suggestedName }) => ({
        id,
        time: toIsoTime(time),
        expiresAt: toIsoTime(time + CONSENT_TIMEOUT_MS),
        client: signIn.client,
        publisher: clientMetadataUrlOf(signIn.clientId)?.host ?? null,
        redirectUri: signIn.redirectUri,
        isLocal,
        server: signIn.server ?? null,
        suggestedName,
        endsAt: toIsoTime(time + config.current.agent_sign_in.sign_in_lifetime),
      })),
    'POST /consents/:id': ({ id, body: { decision, via, ...terms } }, context) =>
      decision === 'allow'
        ? consents.allow(id, terms, approverOf(context, via))
        : consents.deny(id, actorOf(context, via)),

    // Overriding a guard is logged before it takes effect.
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
        const message =
          'The server has changed this again since it was shown. Review the new version.';
        throw new HTTPException(409, { message });
      }
      const { by, via } = approverOf(context);
      const names = accepted.map(({ item }) => item || 'the instructions').join(', ');
      const detail = vault.redactor.mask(`${by} accepted ${names}, in the ${via}.`);
      await audit.append({ ...GUARD_OVERRIDE, server, method: 'pins/accept', detail });
      pins.accept(server, accepted);
    },

    'GET /flows': () => flows.list(),
    'DELETE /flows/:agent': async ({ agent }, context) => {
      if (!flows.list().some((history) => history.agent === agent)) {
        const message = 'That agent has no history. See "mcp-firewall flows list".';
        throw new HTTPException(404, { message });
      }
      const { by, via } = approverOf(context);
      const detail = `${by} cleared the agent's history, in the ${via}.`;
      await audit.append({ ...GUARD_OVERRIDE, agent, method: 'flows/clear', detail });
      flows.clear(agent);
    },
  });
}

function toApproval(pending: PendingApproval, limit: number): ListedApproval {
  const { id, time, expiresAt, isHeld, request } = pending;
  const { agent, agentVerified, project, server, from, method, tool, rules, findings } = request;
  return {
    id,
    time: toIsoTime(time),
    expiresAt: toIsoTime(expiresAt),
    isHeld,
    agent,
    agentVerified,
    project,
    server,
    from,
    method,
    tool,
    arguments: request.arguments && truncateJsonStrings(request.arguments, limit),
    isCut: [request.arguments, request.otherParams].some((text) => (text?.length ?? 0) > limit),
    otherParams: request.otherParams && truncateJsonStrings(request.otherParams, limit),
    rules,
    detail: request.explanation === '' ? undefined : request.explanation,
    findings,
    isGrantable: canCreateGrant(request),
  };
}

function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    return 'the user';
  }
}
