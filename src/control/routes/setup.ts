import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { messageOf } from '../../platform/errors.js';
import { SUPPORTED_AGENT_NAMES } from '../../setup/agents/table.js';
import { applySetupPlan } from '../../setup/apply.js';
import { currentSetupEnvironment } from '../../setup/environment.js';
import { planSetup, planNeedsKeychain, type SetupPlan } from '../../setup/plan.js';
import { toSetupReport } from '../../setup/report.js';
import { undoSetup } from '../../setup/undo.js';
import type { ParsedRouteRequest } from '../api.js';
import type { ControlContext } from '../context.js';
import { createControlRouter, validateRequest, type ControlRouter } from '../router.js';

const scopeSchema = z.object({ agent: z.enum(SUPPORTED_AGENT_NAMES).optional() });

/** Adopts the servers in agents' config files, using the daemon's environment. */
export function setupRoutes({ home, vault, daemon }: ControlContext): ControlRouter {
  async function planFor({ body }: ParsedRouteRequest<'POST /setup/plan'>): Promise<SetupPlan> {
    const { agent } = validateRequest(body, scopeSchema);
    const { withClaudeRules } = body;
    const request = { agent, withClaudeRules, home, environment: currentSetupEnvironment() };
    const plan = planSetup(request);
    try {
      await (planNeedsKeychain(plan) ? vault.checkKeychain() : undefined);
      return plan;
    } catch (error) {
      return planSetup({ ...request, keychainProblem: vault.redactor.mask(messageOf(error)) });
    }
  }

  return createControlRouter({
    'POST /setup/plan': (request) => planFor(request).then(toSetupReport),
    'POST /setup/apply': async (request) => {
      const plan = await planFor(request);
      const report = toSetupReport(plan);
      if (report.digest !== request.body.digest) {
        const message =
          "The agents' files have changed since this plan was made. Review the new plan.";
        throw new HTTPException(409, { message });
      }
      await applySetupPlan(plan, vault);
      await daemon.reload();
      return report;
    },
    'POST /setup/undo': ({ body }) =>
      undoSetup(home, validateRequest(body, scopeSchema).agent, vault),
  });
}
