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

/** The backends that one agent may use, in config order. */
export class BackendSet {
  all: Backend[] = [];

  constructor(
    private readonly options: ServerProxyOptions,
    private readonly caller: ConnectedAgent,
    private readonly agent: AgentPeer,
  ) {
    this.update();
  }

  get names(): string[] {
    return this.all.map(({ name }) => name);
  }

  /** How long a slow server may delay a response that merges all servers. */
  get waitMs(): number {
    return this.options.enforcement.config.current.limits.list_wait_seconds * 1000;
  }

  find(name: string | undefined): Backend | undefined {
    return this.all.find((backend) => backend.name === name);
  }

  /** Adds and closes backends to match the config. Returns the added ones. */
  update(): Backend[] {
    const before = this.all;
    const names = [...this.options.enforcement.config.current.servers.keys()];
    this.all = names
      .filter((name) => this.caller.mayUse(name))
      .map((name) => this.find(name) ?? this.createBackend(name));
    for (const backend of before.filter((each) => !this.all.includes(each))) {
      backend.close(new UpstreamError(backend.name, 'was removed from the config'));
    }
    return this.all.filter((backend) => !before.includes(backend));
  }

  /** Fetches every backend's list. `cause` is the agent's message that needs the lists. */
  async lists(
    kind: McpListKind,
    cause: McpRequest | McpNotification,
    context: RequestContext,
  ): Promise<Map<string, McpResponse | undefined>> {
    const isOwn = cause.kind === 'request' && cause.method === kind.method;
    const request = isOwn
      ? editMessage(cause, ['params', 'cursor'], undefined)
      : createRequest(
          kind.method,
          cause.kind === 'request' && isStatelessMessage(cause) ? statelessParamsFor(cause) : '{}',
        );
    const entries = this.all.map(
      async (backend) =>
        [backend.name, await backend.list(kind, request, context, this.waitMs)] as const,
    );
    return new Map(await Promise.all(entries));
  }

  private createBackend(name: string): Backend {
    return new Backend(
      name,
      this.agent,
      (agent) => new ServerProxy(this.options, name, this.caller, agent),
    );
  }
}
