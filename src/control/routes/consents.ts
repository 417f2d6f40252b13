import { Hono } from 'hono';
import { z } from 'zod';
import { clientMetadataUrlOf } from '../../credentials/agent-authenticator.js';
import { CONSENT_TIMEOUT_MS } from '../../credentials/agent-sign-in/consents.js';
import { requestActor, channelSchema, requireApprovalChannel } from '../actor.js';
import type { ListedConsent } from '../api.js';
import type { ControlContext } from '../context.js';
import type { ControlEnv } from '../control-keys.js';
import { bodyOf, toIsoTime } from '../requests.js';

const answerSchema = z.object({
  decision: z.enum(['allow', 'deny']),
  name: z.string().optional(),
  servers: z.array(z.string()).min(1).optional(),
  via: channelSchema.optional(),
});

/** The agents that ask to sign in. */
export function consentRoutes({ consents, config, vault }: ControlContext): Hono<ControlEnv> {
  const app = new Hono<ControlEnv>();

  app.get('/consents', (context) =>
    context.json(
      consents.waiting.map(({ id, time, signIn, isLocal, suggestedName }): ListedConsent => ({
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
    ),
  );
  app.post('/consents/:id', async (context) => {
    const { decision, via, ...wishes } = await bodyOf(context, answerSchema);
    const id = context.req.param('id');
    const actor = requestActor(context, vault.identity.current, via);
    if (decision === 'allow') {
      requireApprovalChannel(actor, config.current);
      await consents.allow(id, wishes, actor);
    } else {
      await consents.deny(id, actor);
    }
    return context.json({});
  });
  return app;
}
