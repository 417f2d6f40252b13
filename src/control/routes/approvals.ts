import { truncateJsonStrings } from '../../audit/truncate.js';
import { canCreateGrant } from '../../enforcement/approvals/approval-service.js';
import type { PendingApproval } from '../../enforcement/approvals/inbox.js';
import { requestActor, requireApprovalChannel } from '../actor.js';
import type { ListedApproval } from '../api.js';
import type { ControlContext } from '../context.js';
import { createRouter, toIsoTime, type ControlRouter } from '../router.js';

const MAX_LISTED_CHARACTERS = 32 * 1024;

/** Approvals, standing grants, and the kill switch. */
export function approvalRoutes({ enforcement, config, vault }: ControlContext): ControlRouter {
  const { approvals, killSwitch } = enforcement;
  return createRouter({
    'GET /approvals': () =>
      approvals.inbox.items.map((item) => toApproval(item, MAX_LISTED_CHARACTERS)),
    'GET /approvals/:id': ({ id }) => toApproval(approvals.find(id), Infinity),
    'POST /approvals/:id': ({ id, body: { via, ...answer } }, context) => {
      const actor = requestActor(context, vault.identity.current, via);
      if (answer.decision === 'allow') {
        requireApprovalChannel(actor, config.current);
      } else {
        // The note goes into the log, from which nothing can be removed.
        answer.note &&= vault.redactor.mask(answer.note);
      }
      return approvals.answer(id, answer, actor);
    },

    'GET /grants': () =>
      approvals.grants.map(({ decision, expiresAt, ...grant }) => ({
        ...grant,
        time: decision.time,
        expiresAt: toIsoTime(expiresAt),
      })),
    'DELETE /grants/:id': ({ id }, context) =>
      approvals.revoke(id, requestActor(context, vault.identity.current)),

    'PUT /block': ({ body: { isBlocked, via } }, context) => {
      const actor = requestActor(context, vault.identity.current, via);
      return isBlocked ? killSwitch.block(actor) : killSwitch.unblock(actor);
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
    findings,
    isGrantable: canCreateGrant(request),
  };
}
