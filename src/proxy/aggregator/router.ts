import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import type { JsonPath } from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import type { RequestContext } from '../endpoint.js';
import { editMessage, type McpNotification, type McpRequest } from '../wire/message.js';
import type { Backend, BackendSet } from './backend.js';
import {
  listItemNames,
  PROMPT_LIST,
  RESOURCE_LIST,
  TEMPLATE_LIST,
  TOOL_LIST,
  type McpListKind,
} from './lists.js';
import {
  aggregatedName,
  isHashedName,
  isTaskMethod,
  splitAggregatedName,
  splitResourceAlias,
  splitTaskId,
  type ServerScopedName,
} from './names.js';

type Sent = McpRequest | McpNotification;

interface RoutedMessage<M extends Sent> {
  readonly backend: Backend;
  /** The message, with the aggregated name replaced by the server's own. */
  readonly message: M;
}

const BY_URI = new Set(['resources/read', 'resources/subscribe', 'resources/unsubscribe']);

/** Finds the backend that a message is addressed to, by its tool, prompt, resource or task. */
export class BackendRouter {
  constructor(private readonly backends: BackendSet) {}

  /** Throws if no server has the named item. Returns `undefined` if the message names none. */
  async route<M extends Sent>(
    message: M,
    context: RequestContext,
  ): Promise<RoutedMessage<M> | undefined> {
    const { method, params } = message;
    if (method === 'tools/call' || method === 'prompts/get') {
      return this.byName(
        method === 'tools/call' ? TOOL_LIST : PROMPT_LIST,
        message,
        ['name'],
        context,
      );
    }
    if (method === 'completion/complete') {
      return stringAt(params, 'ref', 'type') === 'ref/prompt'
        ? this.byName(PROMPT_LIST, message, ['ref', 'name'], context)
        : this.byUri(message, ['ref', 'uri'], context);
    }
    if (BY_URI.has(method)) {
      return this.byUri(message, ['uri'], context);
    }
    if (isTaskMethod(method) && message.kind === 'request') {
      return this.addressTo(
        message,
        ['taskId'],
        splitTaskId(stringAt(params, 'taskId') ?? ''),
        'task',
      );
    }
    const origin = splitAggregatedName(stringAt(params, 'name') ?? '', this.backends.names);
    return origin && this.addressTo(message, ['name'], origin, 'name');
  }

  /** Finds the server that has a resource, and that server's URI for it. */
  async locate(
    uri: string,
    cause: Sent,
    context: RequestContext,
  ): Promise<ServerScopedName | undefined> {
    const alias = splitResourceAlias(uri);
    if (alias) {
      this.backends.find(alias.server)?.aliasedUris.add(alias.name);
      return alias;
    }
    let owner = this.knownOwner(uri);
    if (!owner) {
      await Promise.all(
        [RESOURCE_LIST, TEMPLATE_LIST].map((kind) => this.backends.lists(kind, cause, context)),
      );
      const candidates = this.backends.all.filter((backend) => backend.mayOffer('resources'));
      // Prefer connected servers, so that one that is down does not make the owner ambiguous.
      const connected = candidates.filter(({ handshakeResult }) => handshakeResult);
      const likely = connected.length > 0 ? connected : candidates;
      owner = this.knownOwner(uri) ?? (likely.length === 1 ? likely[0] : undefined);
    }
    return owner && { server: owner.name, name: uri };
  }

  private async byName<M extends Sent>(
    kind: McpListKind,
    message: M,
    path: JsonPath,
    context: RequestContext,
  ): Promise<RoutedMessage<M>> {
    const shown = stringAt(message.params, ...path) ?? '';
    let origin = splitAggregatedName(shown, this.backends.names) ?? this.listedAs(shown);
    if (!origin && isHashedName(shown)) {
      await this.backends.lists(kind, message, context);
      origin = this.listedAs(shown);
    }
    return this.addressTo(message, path, origin, kind === TOOL_LIST ? 'tool' : 'prompt');
  }

  private async byUri<M extends Sent>(
    message: M,
    path: JsonPath,
    context: RequestContext,
  ): Promise<RoutedMessage<M>> {
    const uri = stringAt(message.params, ...path) ?? '';
    return this.addressTo(message, path, await this.locate(uri, message, context), 'resource');
  }

  private listedAs(shown: string): ServerScopedName | undefined {
    const { all: backends, names } = this.backends;
    return backends
      .flatMap((backend) => Array.from(backend.names, (name) => ({ server: backend.name, name })))
      .find((origin) => aggregatedName(origin, names) === shown);
  }

  private knownOwner(uri: string): Backend | undefined {
    const { all: backends } = this.backends;
    const listed = (backend: Backend, kind: McpListKind): string[] =>
      listItemNames(kind, backend.lastList(kind));
    return (
      backends.find((backend) =>
        [...listed(backend, RESOURCE_LIST), ...listed(backend, TEMPLATE_LIST)].includes(uri),
      ) ??
      backends.find((backend) => backend.linkedUris.has(uri)) ??
      backends.find((backend) =>
        listed(backend, TEMPLATE_LIST).some((template) => matchesTemplate(uri, template)),
      )
    );
  }

  private addressTo<M extends Sent>(
    message: M,
    path: JsonPath,
    origin: ServerScopedName | undefined,
    what: string,
  ): RoutedMessage<M> {
    const backend = this.backends.find(origin?.server);
    if (!origin || !backend) {
      const shown = stringAt(message.params, ...path) ?? '';
      const problem = `No server that this agent may use has the ${what} ${quoteName(shown)}.`;
      throw new RefusalError(
        'invalid-params',
        problem,
        what === 'resource' ? { uri: shown } : undefined,
      );
    }
    return {
      backend,
      message: editMessage(message, ['params', ...path], JSON.stringify(origin.name)),
    };
  }
}

/** Whether the template's literal parts occur in the URI, in order and at its ends. */
function matchesTemplate(uri: string, template: string): boolean {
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
