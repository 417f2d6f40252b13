import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { messageOf } from '../../enforcement/refusal.js';
import { AGENT_NAMES } from '../../setup/agents/table.js';
import { applyPlan } from '../../setup/apply.js';
import { makePlan, needsKeychain, type Plan } from '../../setup/plan.js';
import { reportOf } from '../../setup/report.js';
import { surroundingsOfProcess } from '../../setup/surroundings.js';
import { undo } from '../../setup/undo.js';
import type { SetupPlan } from '../api.js';
import { bodyOf } from '../requests.js';
import type { ControlServices } from '../services.js';

const scopeSchema = z.object({ agent: z.enum(AGENT_NAMES).optional() });
const requestSchema = scopeSchema.extend({ withClaudeRules: z.boolean().optional() });

/** Adopting the servers in agents' files, with the daemon's environment. */
export function setupRoutes({ home, vault, daemon }: ControlServices): Hono {
  const app = new Hono();

  async function planFor(wishes: z.output<typeof requestSchema>): Promise<Plan> {
    const request = { ...wishes, home, surroundings: surroundingsOfProcess() };
    const plan = makePlan(request);
    try {
      await (needsKeychain(plan) ? vault.checkKeychain() : undefined);
      return plan;
    } catch (error) {
      return makePlan({ ...request, keychainProblem: vault.redactor.mask(messageOf(error)) });
    }
  }

  app.post('/setup/plan', async (context) =>
    context.json(reportOf(await planFor(await bodyOf(context, requestSchema))) satisfies SetupPlan),
  );

  app.post('/setup/apply', async (context) => {
    const { digest, ...wishes } = await bodyOf(
      context,
      requestSchema.extend({ digest: z.string() }),
    );
    const plan = await planFor(wishes);
    const report = reportOf(plan);
    if (report.digest !== digest) {
      const message = "The agents' files have changed since this plan was made. Look at it again.";
      throw new HTTPException(409, { message });
    }
    await applyPlan(plan, vault);
    await daemon.reload();
    return context.json(report satisfies SetupPlan);
  });

  app.post('/setup/undo', async (context) => {
    await undo(home, (await bodyOf(context, scopeSchema)).agent, vault);
    return context.json({});
  });
  return app;
}
