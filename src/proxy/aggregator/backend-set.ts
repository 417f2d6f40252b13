import type { ConnectedAgent } from '../connected-agent.js';
import type { RequestContext, AgentPeer } from '../endpoint.js';
import { ServerProxy, type ServerProxyOptions } from '../server-proxy.js';
import { UpstreamError } from '../upstream/errors.js';
import {
  createRequest,
  editMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { isStatelessMessage, statelessParamsFor } from '../wire/stateless.js';
import { Backend } from './backend.js';
import type { McpListKind } from './lists.js';

/** The servers that one agent may use, in the order of the config. */
export class BackendSet {
  all: Backend[] = [];

  constructor(
    private readonly services: ServerProxyOptions,
    private readonly caller: ConnectedAgent,
    private readonly agent: AgentPeer,
  ) {
    this.update();
  }

  get names(): string[] {
    return this.all.map(({ name }) => name);
  }

  /** How long one slow server may keep the agent from hearing of the others. */
  get waitMs(): number {
    return this.services.enforcement.config.current.limits.list_wait_seconds * 1000;
  }

  find(name: string | undefined): Backend | undefined {
    return this.all.find((member) => member.name === name);
  }

  /** Follows the config, and gives the members that are new. */
  update(): Backend[] {
    const before = this.all;
    const names = [...this.services.enforcement.config.current.servers.keys()];
    this.all = names
      .filter((name) => this.caller.mayUse(name))
      .map((name) => this.find(name) ?? this.admit(name));
    for (const member of before.filter((each) => !this.all.includes(each))) {
      member.close(new UpstreamError(member.name, 'was removed from the config'));
    }
    return this.all.filter((member) => !before.includes(member));
  }

  /** Every server's list. `cause` is the agent's request for it, or the one that needs it. */
  async lists(
    kind: McpListKind,
    cause: McpRequest | McpNotification,
    call: RequestContext,
  ): Promise<Map<string, McpResponse | undefined>> {
    const isOwn = cause.kind === 'request' && cause.method === kind.method;
    const request = isOwn
      ? editMessage(cause, ['params', 'cursor'], undefined)
      : createRequest(
          kind.method,
          cause.kind === 'request' && isStatelessMessage(cause) ? statelessParamsFor(cause) : '{}',
        );
    const entries = this.all.map(
      async (member) => [member.name, await member.list(kind, request, call, this.waitMs)] as const,
    );
    return new Map(await Promise.all(entries));
  }

  private admit(name: string): Backend {
    return new Backend(
      name,
      this.agent,
      (agent) => new ServerProxy(this.services, name, this.caller, agent),
    );
  }
}
