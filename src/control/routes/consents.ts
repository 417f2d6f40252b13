import { Hono } from 'hono';
import { z } from 'zod';
import { CONSENT_MS } from '../../agent-sign-in/consents.js';
import { documentUrlOf } from '../../credentials/agent-access.js';
import { actorOf, channelSchema, checkMayApprove } from '../actor.js';
import type { Consent } from '../api.js';
import type { Holder } from '../keys.js';
import { bodyOf, iso } from '../requests.js';
import type { ControlServices } from '../services.js';

const answerSchema = z.object({
  decision: z.enum(['allow', 'deny']),
  name: z.string().optional(),
  servers: z.array(z.string()).min(1).optional(),
  via: channelSchema.optional(),
});

/** The agents that ask to sign in. */
export function consentRoutes({ consents, config, vault }: ControlServices): Hono<Holder> {
  const app = new Hono<Holder>();

  app.get('/consents', (context) =>
    context.json(
      consents.waiting.map(({ id, time, signIn, isLocal, suggestedName }): Consent => ({
        id,
        time: iso(time),
        expiresAt: iso(time + CONSENT_MS),
        client: signIn.client,
        publisher: documentUrlOf(signIn.clientId)?.host ?? null,
        redirectUri: signIn.redirectUri,
        isLocal,
        server: signIn.server ?? null,
        suggestedName,
        endsAt: iso(time + config.current.agent_sign_in.sign_in_lifetime),
      })),
    ),
  );
  app.post('/consents/:id', async (context) => {
    const { decision, via, ...wishes } = await bodyOf(context, answerSchema);
    const id = context.req.param('id');
    const actor = actorOf(context, vault.identity.current, via);
    if (decision === 'allow') {
      checkMayApprove(actor, config.current);
      await consents.allow(id, wishes, actor);
    } else {
      await consents.deny(id, actor);
    }
    return context.json({});
  });
  return app;
}
