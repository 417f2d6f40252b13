/** A managed policy is evaluated apart from the user's, and the stricter decision applies. */
import type { ManagedPolicy, Policy } from './compile.js';
import type { PolicyFacts } from './facts.js';

export const MANAGED_POLICY_REASON = 'managed-policy';

/** Nothing in `own` can loosen the result: not an `allow`, a default, or a simulated mode. */
export function withManagedPolicy(own: Policy, { policy, server }: ManagedPolicy): Policy {
  const stack = (below: Policy, above: Policy): Policy => ({
    default: below.default,
    rules: below.rules,
    needs: new Set([...below.needs, ...above.needs]),
    managed: [{ policy: above, server }, ...(below.managed ?? [])],
  });
  const enforced = stack(own, policy);
  return (own.simulated ?? policy.simulated)
    ? { ...enforced, simulated: stack(own.simulated ?? own, policy.simulated ?? policy) }
    : enforced;
}

/** Evaluates each managed policy under its own name for the server, and then the user's policy. */
export function mapPolicyLayers<Result>(
  policy: Policy,
  facts: PolicyFacts,
  evaluate: (layer: Policy, facts: PolicyFacts) => Result,
): Result[] {
  const managed = policy.managed ?? [];
  return [
    ...managed.map(({ policy: layer, server }) => evaluate(layer, { ...facts, server })),
    evaluate(policy, facts),
  ];
}
