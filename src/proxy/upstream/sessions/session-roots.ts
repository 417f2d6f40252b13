import { setTimeout as delay } from 'node:timers/promises';
import type { AgentPeer } from '../../endpoint.js';
import { waitAtMost } from '../../rpc/cancellation.js';
import { withMessageId, type McpResponse } from '../../wire/message.js';

export const LIST_ROOTS_METHOD = 'roots/list';

const ASK_WITHIN_MS = 1000;
/** No message signals that a server has applied its roots, so we wait this long. */
const SETTLE_MS = 200;

/** The roots of one session with a stateful server. Once set, they never change. */
export class SessionRoots {
  /** Whether the server requests roots outside any call, and so may cache them. */
  areWanted = false;
  private onAsked: (() => void) | undefined;

  /** Without an `answer`, the first successful response from an agent is kept. */
  constructor(private answer?: McpResponse) {}

  match(answer: McpResponse): boolean {
    return this.answer !== undefined && serializeRoots(this.answer) === serializeRoots(answer);
  }

  /** Wraps `agent` so that `roots/list` is answered from the kept roots, once there are some. */
  intercept(agent: AgentPeer): AgentPeer {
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

  /** Waits for a newly opened session to fetch and apply its roots. */
  async untilTaken(): Promise<void> {
    await waitAtMost(ASK_WITHIN_MS, new Promise<void>((resolve) => (this.onAsked = resolve)));
    await delay(SETTLE_MS);
  }
}

export function serializeRoots({ result }: McpResponse): string {
  return JSON.stringify(result.roots ?? null);
}
