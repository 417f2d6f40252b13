import { Hono } from 'hono';
import { z } from 'zod';
import { truncateJsonStrings } from '../../audit/truncate.js';
import { canCreateGrant } from '../../enforcement/approvals/approval-service.js';
import type { PendingApproval } from '../../enforcement/approvals/inbox.js';
import { requestActor, channelSchema, requireApprovalChannel } from '../actor.js';
import type { ListedApproval, ListedGrant } from '../api.js';
import type { ControlContext } from '../context.js';
import type { ControlEnv } from '../control-keys.js';
import { bodyOf, toIsoTime } from '../requests.js';

const MAX_LISTED_CHARACTERS = 32 * 1024;

const via = channelSchema.optional();
const answerSchema = z.discriminatedUnion('decision', [
  z.object({
    decision: z.literal('allow'),
    scope: z.enum(['once', '15m', 'project', 'always']).default('once'),
    via,
  }),
  z.object({ decision: z.literal('deny'), note: z.string().trim().max(2000).optional(), via }),
]);
const blockSchema = z.object({ isBlocked: z.boolean(), via });

/** Approvals, standing grants, and the block. */
export function approvalRoutes({ enforcement, config, vault }: ControlContext): Hono<ControlEnv> {
  const { approvals, killSwitch } = enforcement;
  const app = new Hono<ControlEnv>();

  app.get('/approvals', (context) =>
    context.json(approvals.inbox.items.map((item) => toApproval(item, MAX_LISTED_CHARACTERS))),
  );
  app.get('/approvals/:id', (context) =>
    context.json(toApproval(approvals.find(context.req.param('id')), Infinity)),
  );
  app.post('/approvals/:id', async (context) => {
    const { via, ...answer } = await bodyOf(context, answerSchema);
    if (answer.decision === 'deny') {
      // The note goes into the log, from which nothing can be removed.
      answer.note &&= vault.redactor.mask(answer.note);
    }
    const actor = requestActor(context, vault.identity.current, via);
    if (answer.decision === 'allow') {
      requireApprovalChannel(actor, config.current);
    }
    await approvals.answer(context.req.param('id'), answer, actor);
    return context.json({});
  });

  app.get('/grants', (context) =>
    context.json(
      approvals.grants.map(({ decision, expiresAt, ...grant }): ListedGrant => ({
        ...grant,
        time: decision.time,
        expiresAt: toIsoTime(expiresAt),
      })),
    ),
  );
  app.delete('/grants/:id', async (context) => {
    await approvals.revoke(context.req.param('id'), requestActor(context, vault.identity.current));
    return context.json({});
  });

  app.put('/block', async (context) => {
    const { isBlocked, via } = await bodyOf(context, blockSchema);
    const actor = requestActor(context, vault.identity.current, via);
    await (isBlocked ? killSwitch.block(actor) : killSwitch.unblock(actor));
    return context.json({});
  });
  return app;
}

function toApproval(
  { id, time, expiresAt, isHeld, request }: PendingApproval,
  limit: number,
): ListedApproval {
  const { agent, agentVerified, project, server, from, method, tool, rules, findings } = request;
  const texts = [request.arguments, request.otherParams];
  const [shown = null, otherParams = null] = texts.map(
    (text) => text && truncateJsonStrings(text, limit),
  );
  const isCut = texts.some((text) => (text?.length ?? 0) > limit);
  const times = { time: toIsoTime(time), expiresAt: toIsoTime(expiresAt) };
  return {
    id,
    ...times,
    isHeld,
    agent,
    agentVerified,
    project,
    server,
    from,
    method,
    tool,
    arguments: shown,
    isCut,
    otherParams,
    rules,
    findings,
    isGrantable: canCreateGrant(request),
  };
}
