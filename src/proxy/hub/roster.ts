import type { ConnectedAgent } from '../connected-agent.js';
import type { Call, Peer } from '../endpoint.js';
import { ServerProxy, type ServerProxyOptions } from '../server-proxy.js';
import { ServerFailure } from '../upstream/failure.js';
import {
  createRequest,
  edit,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { isStateless, paramsOnBehalfOf } from '../wire/stateless.js';
import type { ListKind } from './lists.js';
import { Member } from './member.js';

/** The servers that one agent may use, in the order of the config. */
export class Roster {
  members: Member[] = [];

  constructor(
    private readonly services: ServerProxyOptions,
    private readonly caller: ConnectedAgent,
    private readonly agent: Peer,
  ) {
    this.update();
  }

  get names(): string[] {
    return this.members.map(({ name }) => name);
  }

  /** How long one slow server may keep the agent from hearing of the others. */
  get waitMs(): number {
    return this.services.enforcement.config.current.limits.list_wait_seconds * 1000;
  }

  find(name: string | undefined): Member | undefined {
    return this.members.find((member) => member.name === name);
  }

  /** Follows the config, and gives the members that are new. */
  update(): Member[] {
    const before = this.members;
    const names = [...this.services.enforcement.config.current.servers.keys()];
    this.members = names
      .filter((name) => this.caller.mayUse(name))
      .map((name) => this.find(name) ?? this.admit(name));
    for (const member of before.filter((each) => !this.members.includes(each))) {
      member.close(new ServerFailure(member.name, 'was removed from the config'));
    }
    return this.members.filter((member) => !before.includes(member));
  }

  /** Every server's list. `cause` is the agent's request for it, or the one that needs it. */
  async lists(
    kind: ListKind,
    cause: Request | Notification,
    call: Call,
  ): Promise<Map<string, Response | undefined>> {
    const isOwn = cause.kind === 'request' && cause.method === kind.method;
    const request = isOwn
      ? edit(cause, ['params', 'cursor'], undefined)
      : createRequest(
          kind.method,
          cause.kind === 'request' && isStateless(cause) ? paramsOnBehalfOf(cause) : '{}',
        );
    const entries = this.members.map(
      async (member) => [member.name, await member.list(kind, request, call, this.waitMs)] as const,
    );
    return new Map(await Promise.all(entries));
  }

  private admit(name: string): Member {
    return new Member(
      name,
      this.agent,
      (agent) => new ServerProxy(this.services, name, this.caller, agent),
    );
  }
}
