import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { messageOf } from '../../platform/errors.js';
import { SUPPORTED_AGENT_NAMES } from '../../setup/agents/table.js';
import { applySetupPlan } from '../../setup/apply.js';
import { currentSetupEnvironment } from '../../setup/environment.js';
import { planSetup, planNeedsKeychain, type SetupPlan } from '../../setup/plan.js';
import { toSetupReport } from '../../setup/report.js';
import { undoSetup } from '../../setup/undo.js';
import type { SetupPlanReply } from '../api.js';
import type { ControlContext } from '../context.js';
import { bodyOf } from '../requests.js';

const scopeSchema = z.object({ agent: z.enum(SUPPORTED_AGENT_NAMES).optional() });
const requestSchema = scopeSchema.extend({ withClaudeRules: z.boolean().optional() });

/** Adopting the servers in agents' files, with the daemon's environment. */
export function setupRoutes({ home, vault, daemon }: ControlContext): Hono {
  const app = new Hono();

  async function planFor(wishes: z.output<typeof requestSchema>): Promise<SetupPlan> {
    const request = { ...wishes, home, surroundings: currentSetupEnvironment() };
    const plan = planSetup(request);
    try {
      await (planNeedsKeychain(plan) ? vault.checkKeychain() : undefined);
      return plan;
    } catch (error) {
      return planSetup({ ...request, keychainProblem: vault.redactor.mask(messageOf(error)) });
    }
  }

  app.post('/setup/plan', async (context) =>
    context.json(
      toSetupReport(await planFor(await bodyOf(context, requestSchema))) satisfies SetupPlanReply,
    ),
  );

  app.post('/setup/apply', async (context) => {
    const { digest, ...wishes } = await bodyOf(
      context,
      requestSchema.extend({ digest: z.string() }),
    );
    const plan = await planFor(wishes);
    const report = toSetupReport(plan);
    if (report.digest !== digest) {
      const message = "The agents' files have changed since this plan was made. Look at it again.";
      throw new HTTPException(409, { message });
    }
    await applySetupPlan(plan, vault);
    await daemon.reload();
    return context.json(report satisfies SetupPlanReply);
  });

  app.post('/setup/undo', async (context) => {
    await undoSetup(home, (await bodyOf(context, scopeSchema)).agent, vault);
    return context.json({});
  });
  return app;
}
