import { userInfo } from 'node:os';
import type { Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { Config } from '../config/schema.js';
import type { Actor } from '../enforcement/approvals/approval-request.js';
import type { PolicyIdentity } from '../policy/facts.js';
import type { ControlEnv } from './control-keys.js';

/** Who is acting, and from where. Only a holder of the control key may say where. */
export function requestActor(
  context: Context<ControlEnv>,
  identity: PolicyIdentity,
  via: Actor['via'] = 'terminal',
): Actor {
  return {
    by: identity.email ?? identity.user ?? accountName(),
    via: context.var.clientType === 'window' ? 'window' : via,
  };
}

/** The config may keep a yes out of the terminal. A no is taken anywhere. */
export function requireApprovalChannel({ via }: Pick<Actor, 'via'>, { approvals }: Config): void {
  if (via === 'terminal' && !approvals.terminal) {
    throw new HTTPException(403, {
      message: 'The config forbids saying yes in a terminal. Use the window: mcp-firewall ui',
    });
  }
}

function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    return 'the user';
  }
}
