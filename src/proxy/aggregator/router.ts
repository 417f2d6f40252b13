import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import type { JsonPath } from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import type { RequestContext } from '../endpoint.js';
import { editMessage, type McpNotification, type McpRequest } from '../wire/message.js';
import type { BackendSet } from './backend-set.js';
import type { Backend } from './backend.js';
import {
  listItemNames,
  PROMPT_LIST,
  RESOURCE_LIST,
  TEMPLATE_LIST,
  TOOL_LIST,
  type McpListKind,
} from './lists.js';
import {
  isHashedName,
  aggregatedName,
  splitResourceAlias,
  splitAggregatedName,
  type ServerScopedName,
} from './names.js';
import { isTaskMethod, splitTaskId } from './task-ids.js';

type Sent = McpRequest | McpNotification;

export interface RoutedMessage<M extends Sent> {
  readonly backend: Backend;
  /** With the names that its server knows. */
  readonly message: M;
}

const BY_URI = new Set(['resources/read', 'resources/subscribe', 'resources/unsubscribe']);

/** Finds the one server that a message is for. */
export class BackendRouter {
  constructor(private readonly roster: BackendSet) {}

  /** Throws if the message names what no server has. Gives nothing if it names nothing at all. */
  async route<M extends Sent>(
    message: M,
    call: RequestContext,
  ): Promise<RoutedMessage<M> | undefined> {
    const { method, params } = message;
    if (method === 'tools/call' || method === 'prompts/get') {
      return this.byName(
        method === 'tools/call' ? TOOL_LIST : PROMPT_LIST,
        message,
        ['name'],
        call,
      );
    }
    if (method === 'completion/complete') {
      return stringAt(params, 'ref', 'type') === 'ref/prompt'
        ? this.byName(PROMPT_LIST, message, ['ref', 'name'], call)
        : this.byUri(message, ['ref', 'uri'], call);
    }
    if (BY_URI.has(method)) {
      return this.byUri(message, ['uri'], call);
    }
    if (isTaskMethod(method) && message.kind === 'request') {
      return this.readdress(
        message,
        ['taskId'],
        splitTaskId(stringAt(params, 'taskId') ?? ''),
        'task',
      );
    }
    const origin = splitAggregatedName(stringAt(params, 'name') ?? '', this.roster.names);
    return origin && this.readdress(message, ['name'], origin, 'name');
  }

  /** The server of a resource, and what that server calls it. */
  async locate(
    uri: string,
    cause: Sent,
    call: RequestContext,
  ): Promise<ServerScopedName | undefined> {
    const alias = splitResourceAlias(uri);
    if (alias) {
      this.roster.find(alias.server)?.aliasedUris.add(alias.name);
      return alias;
    }
    let owner = this.knownOwner(uri);
    if (!owner) {
      await Promise.all(
        [RESOURCE_LIST, TEMPLATE_LIST].map((kind) => this.roster.lists(kind, cause, call)),
      );
      const candidates = this.roster.all.filter((member) => member.mayOffer('resources'));
      // A server that is down must not make a riddle of it for the one that is up.
      const greeted = candidates.filter(({ handshakeResult: greeting }) => greeting);
      const likely = greeted.length > 0 ? greeted : candidates;
      owner = this.knownOwner(uri) ?? (likely.length === 1 ? likely[0] : undefined);
    }
    return owner && { server: owner.name, name: uri };
  }

  private async byName<M extends Sent>(
    kind: McpListKind,
    message: M,
    path: JsonPath,
    call: RequestContext,
  ): Promise<RoutedMessage<M>> {
    const shown = stringAt(message.params, ...path) ?? '';
    let origin = splitAggregatedName(shown, this.roster.names) ?? this.listedAs(shown);
    if (!origin && isHashedName(shown)) {
      await this.roster.lists(kind, message, call);
      origin = this.listedAs(shown);
    }
    return this.readdress(message, path, origin, kind === TOOL_LIST ? 'tool' : 'prompt');
  }

  private async byUri<M extends Sent>(
    message: M,
    path: JsonPath,
    call: RequestContext,
  ): Promise<RoutedMessage<M>> {
    const uri = stringAt(message.params, ...path) ?? '';
    return this.readdress(message, path, await this.locate(uri, message, call), 'resource');
  }

  private listedAs(shown: string): ServerScopedName | undefined {
    const { all: members, names } = this.roster;
    return members
      .flatMap((member) => Array.from(member.names, (name) => ({ server: member.name, name })))
      .find((origin) => aggregatedName(origin, names) === shown);
  }

  private knownOwner(uri: string): Backend | undefined {
    const { all: members } = this.roster;
    const listed = (member: Backend, kind: McpListKind): string[] =>
      listItemNames(kind, member.lastList(kind));
    return (
      members.find((member) =>
        [...listed(member, RESOURCE_LIST), ...listed(member, TEMPLATE_LIST)].includes(uri),
      ) ??
      members.find((member) => member.linkedUris.has(uri)) ??
      members.find((member) =>
        listed(member, TEMPLATE_LIST).some((template) => fits(uri, template)),
      )
    );
  }

  private readdress<M extends Sent>(
    message: M,
    path: JsonPath,
    origin: ServerScopedName | undefined,
    what: string,
  ): RoutedMessage<M> {
    const member = this.roster.find(origin?.server);
    if (!origin || !member) {
      const shown = stringAt(message.params, ...path) ?? '';
      const problem = `No server that this agent may use has the ${what} ${quoteName(shown)}.`;
      throw new RefusalError(
        'invalid-params',
        problem,
        what === 'resource' ? { uri: shown } : undefined,
      );
    }
    return {
      backend: member,
      message: editMessage(message, ['params', ...path], JSON.stringify(origin.name)),
    };
  }
}

/** Whether the template's literal parts occur in the URI, in order and at its ends. */
function fits(uri: string, template: string): boolean {
  const parts = template.split(/\{[^{}]*\}/);
  let position = 0;
  for (const part of parts) {
    const found = uri.indexOf(part, position);
    if (found === -1) {
      return false;
    }
    position = found + part.length;
  }
  return parts.length > 1 && uri.startsWith(parts[0] ?? '') && uri.endsWith(parts.at(-1) ?? '');
}
