/** OpenID AuthZEN 1.0, with the types and names of its draft binding for MCP. */
import { z } from 'zod';
import { writeJsonAt } from '../../../platform/json/json-text.js';
import type { DecisionAdapter, DecisionQuery } from '../adapter.js';
import { postJson } from './post-json.js';

/** The specification leaves `context` open. These are the keys of its examples. */
const reasons = z.object({
  reason: z.string().optional(),
  reason_user: z.union([z.string(), z.record(z.string(), z.string())]).optional(),
});
const reply = z.object({ decision: z.boolean(), context: reasons.catch({}) });

export const queryDecisionService: DecisionAdapter = async (query, route) => {
  const body = evaluationOf(query);
  const { decision, context } = await postJson(route, '/access/v1/evaluation', body, reply);
  const words = context.reason_user ?? context.reason;
  const reason = typeof words === 'object' ? Object.values(words)[0] : words;
  return { isAllowed: decision, reason };
};

function evaluationOf(query: DecisionQuery): string {
  const { subject, identity, agent, isAgentVerified, project, server, from, target } = query;
  const { email, user, groups, claims } = identity;
  const context = { agent, agent_verified: isAgentVerified, project };
  const evaluation = JSON.stringify({
    // Cerbos shows its policies no `context`, so the subject has the same facts.
    subject: {
      type: 'identity',
      id: subject,
      properties: { email, user, groups, claims, ...context },
    },
    action: { name: query.method },
    resource: { ...(target ?? { type: 'mcp_server', id: server }), properties: { server, from } },
    context,
  });
  return query.arguments === undefined
    ? evaluation
    : writeJsonAt(evaluation, ['resource', 'properties', 'arguments'], query.arguments);
}
