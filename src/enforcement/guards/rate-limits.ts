import type { RateLimit } from '../../config/guards-schema.js';
import { elapsedMs } from '../../platform/clock.js';
import { countWithNoun } from '../../platform/plural.js';
import type { GuardFinding } from './finding.js';
import type { Guard, GuardInput } from './guard.js';

const SWEEP_ABOVE = 10_000;

/** Guards against runaway loops: limits the calls in a window of time. */
export function rateLimitGuard(): Guard {
  const limiter = new RateLimiter(elapsedMs);
  const meteredOf = ({ call }: GuardInput): Metered => ({
    agent: call.caller.name,
    server: call.server,
    tool: call.tool ?? call.method,
  });
  return {
    checkCall: (input) => limiter.check(input.server.guards.rateLimits, meteredOf(input)),
    onCallAllowed: (input) => limiter.count(input.server.guards.rateLimits, meteredOf(input)),
  };
}

interface Metered {
  readonly agent: string;
  readonly server: string;
  /** The tool, or another method. */
  readonly tool: string;
}

/** Counts the calls that passed, over a window that slides. */
export class RateLimiter {
  private readonly windows = new Map<string, { per: number; times: number[] }>();

  /** `now` must be a clock that cannot be set. */
  constructor(private readonly now: () => number) {}

  check(limits: readonly RateLimit[], call: Metered): GuardFinding[] {
    return limits.flatMap((limit): GuardFinding[] => {
      const oldest = applies(limit, call)
        ? this.windows.get(keyOf(limit, call))?.times.at(-limit.calls)
        : undefined;
      const waitMs = oldest === undefined ? 0 : oldest + limit.per - this.now();
      if (waitMs <= 0 || limit.mode === 'off') {
        return [];
      }
      const scope = limit.each ? ` for each ${limit.each.join(' and ')}` : '';
      const text =
        `The limit of ${countWithNoun(limit.calls, 'call')} in ${countWithNoun(limit.per / 1000, 'second')}${scope} ` +
        `is reached. Try again in ${countWithNoun(Math.ceil(waitMs / 1000), 'second')}.`;
      return [{ guard: 'rate_limits', code: 'rate-limited', mode: limit.mode, text }];
    });
  }

  /** A refused call does not count, or an agent that keeps trying would never get through. */
  count(limits: readonly RateLimit[], call: Metered): void {
    if (limits.length === 0) {
      return;
    }
    const counted = new Map(
      limits.filter((limit) => applies(limit, call)).map((limit) => [keyOf(limit, call), limit]),
    );
    for (const [key, { per, calls }] of counted) {
      const window = this.windows.get(key) ?? { per, times: [] };
      window.times.push(this.now());
      // Trimmed in bulk, so that a call does not pay for moving the whole list.
      if (window.times.length > 2 * calls) {
        window.times = window.times.slice(-calls);
      }
      this.windows.set(key, window);
    }
    if (this.windows.size > SWEEP_ABOVE) {
      this.sweep();
    }
  }

  private sweep(): void {
    for (const [key, { per, times }] of this.windows) {
      if ((times.at(-1) ?? 0) + per < this.now()) {
        this.windows.delete(key);
      }
    }
  }
}

function applies(limit: RateLimit, metered: Metered): boolean {
  const call = asSeenBy(limit, metered);
  return (['agent', 'server', 'tool'] as const).every(
    (field) => (limit[field] ?? call[field]) === call[field],
  );
}

/** A limit is known by its content, so its count outlasts a reload. Two servers' tools are two tools. */
function keyOf(limit: RateLimit, metered: Metered): string {
  const call = asSeenBy(limit, metered);
  const fields = (limit.each ?? []).flatMap((field) =>
    field === 'tool' ? [call.server, call.tool] : call[field],
  );
  return JSON.stringify([{ ...limit, knownAs: limit.knownAs !== undefined }, fields]);
}

function asSeenBy({ knownAs }: RateLimit, call: Metered): Metered {
  return knownAs === undefined ? call : { ...call, server: knownAs };
}
