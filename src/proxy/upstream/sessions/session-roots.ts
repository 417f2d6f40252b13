import { setTimeout as delay } from 'node:timers/promises';
import type { AgentPeer } from '../../endpoint.js';
import { waitAtMost } from '../../rpc/cancellation.js';
import { withMessageId, type McpResponse } from '../../wire/message.js';

export const LIST_ROOTS_METHOD = 'roots/list';

const ASK_WITHIN_MS = 1000;
/** Nothing says when a server has acted on its roots. */
const SETTLE_MS = 200;

/** The roots of one session with an older server. Once it has them, they never change. */
export class SessionRoots {
  /** Whether the server asks for roots of its own accord, and so may keep them. */
  areWanted = false;
  private onAsked: (() => void) | undefined;

  /** Without an `answer`, the first that an agent gives is kept. */
  constructor(private answer?: McpResponse) {}

  match(answer: McpResponse): boolean {
    return this.answer !== undefined && serializeRoots(this.answer) === serializeRoots(answer);
  }

  /** The same agent, who is asked for roots only until there are some to keep. */
  inFrontOf(agent: AgentPeer): AgentPeer {
    return {
      ...agent,
      request: async (request, signal) => {
        if (request.method !== LIST_ROOTS_METHOD) {
          return agent.request(request, signal);
        }
        this.areWanted = true;
        this.onAsked?.();
        const answer = this.answer ?? (await agent.request(request, signal));
        this.answer ??= answer.error ? undefined : answer;
        return withMessageId(this.answer ?? answer, request.id);
      },
    };
  }

  /** Gives a session that has just opened the time to fetch them. */
  async untilTaken(): Promise<void> {
    await waitAtMost(ASK_WITHIN_MS, new Promise<void>((resolve) => (this.onAsked = resolve)));
    await delay(SETTLE_MS);
  }
}

export function serializeRoots({ result }: McpResponse): string {
  return JSON.stringify(result.roots ?? null);
}
