import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { stringAt } from '../../platform/json/values.js';
import type { RequestContext } from '../endpoint.js';
import { editMessage, type McpNotification, type McpRequest } from '../wire/message.js';
import { connectedBackendsOrAll, type Backend, type BackendSet } from './backend.js';
import {
  listItemNames,
  PROMPT_LIST,
  RESOURCE_LIST,
  RESOURCE_TEMPLATE_LIST,
  TOOL_LIST,
} from './lists.js';
import {
  toServerPrefixedName,
  isHashShortenedName,
  isTaskMethod,
  splitServerPrefixedName,
  splitAggregatorResourceUri,
  splitPrefixedTaskId,
  type ServerScopedName,
} from './names.js';

type Sent = McpRequest | McpNotification;

interface Routed<M extends Sent> {
  readonly backend: Backend;
  /** The message, with the aggregated name replaced by the server's own. */
  readonly message: M;
}

/** What a message can name. `name` is the `params.name` of a method that we do not know. */
type Subject = 'tool' | 'prompt' | 'resource' | 'task' | 'name';

const BY_URI = new Set(['resources/read', 'resources/subscribe', 'resources/unsubscribe']);

/** Finds the backend that a message is addressed to, by its tool, prompt, resource or task. */
export class BackendRouter {
  constructor(private readonly backends: BackendSet) {}

  /** Throws if no server has the named item. Returns `undefined` if the message names none. */
  async route<M extends Sent>(message: M, context: RequestContext): Promise<Routed<M> | undefined> {
    const [subject, ...path] = subjectOf(message);
    const shown = stringAt(message.params, ...path) ?? '';
    const origin = await this.resolve(subject, shown, message, context);
    const backend = this.backends.find(origin?.server);
    if (origin && backend) {
      const name = JSON.stringify(origin.name);
      return { backend, message: editMessage(message, ['params', ...path], name) };
    }
    if (subject === 'name') {
      return undefined;
    }
    const problem = `No server that this agent may use has the ${subject} ${quoteName(shown)}.`;
    const data = subject === 'resource' ? { uri: shown } : undefined;
    throw new RefusalError('invalid-params', problem, data);
  }

  /** Finds the server that has a resource, and that server's URI for it. */
  async locate(
    uri: string,
    cause: Sent,
    context: RequestContext,
  ): Promise<ServerScopedName | undefined> {
    const alias = splitAggregatorResourceUri(uri);
    if (alias) {
      this.backends.find(alias.server)?.aliasedUris.add(alias.name);
      return alias;
    }
    let owner = this.knownOwner(uri);
    if (!owner) {
      await Promise.all(
        [RESOURCE_LIST, RESOURCE_TEMPLATE_LIST].map((kind) =>
          this.backends.lists(kind, cause, context),
        ),
      );
      const candidates = this.backends.all.filter((backend) => backend.mayOffer('resources'));
      // A server that is down must not make the owner ambiguous.
      const likely = connectedBackendsOrAll(candidates);
      owner = this.knownOwner(uri) ?? (likely.length === 1 ? likely[0] : undefined);
    }
    return owner && { server: owner.name, name: uri };
  }

  private async resolve(
    subject: Subject,
    shown: string,
    cause: Sent,
    context: RequestContext,
  ): Promise<ServerScopedName | undefined> {
    if (subject === 'resource') {
      return this.locate(shown, cause, context);
    }
    if (subject === 'task') {
      return splitPrefixedTaskId(shown);
    }
    const split = splitServerPrefixedName(shown, this.backends.names);
    if (split || subject === 'name') {
      return split;
    }
    if (isHashShortenedName(shown) && !this.listedAs(shown)) {
      await this.backends.lists(subject === 'tool' ? TOOL_LIST : PROMPT_LIST, cause, context);
    }
    return this.listedAs(shown);
  }

  private listedAs(shown: string): ServerScopedName | undefined {
    const { all: backends, names } = this.backends;
    return backends
      .flatMap((backend) => Array.from(backend.names, (name) => ({ server: backend.name, name })))
      .find((origin) => toServerPrefixedName(origin, names) === shown);
  }

  private knownOwner(uri: string): Backend | undefined {
    const { all } = this.backends;
    const uris = ({ lists }: Backend, kind = RESOURCE_LIST): string[] =>
      listItemNames(kind, lists.get(kind));
    return (
      all.find((each) => [...uris(each), ...uris(each, RESOURCE_TEMPLATE_LIST)].includes(uri)) ??
      all.find((each) => each.linkedUris.has(uri)) ??
      all.find((each) =>
        uris(each, RESOURCE_TEMPLATE_LIST).some((form) => matchesTemplate(uri, form)),
      )
    );
  }
}

/** What the message names, followed by the path of that name in its `params`. */
function subjectOf({ kind, method, params }: Sent): [Subject, ...string[]] {
  if (method === 'tools/call' || method === 'prompts/get') {
    return [method === 'tools/call' ? 'tool' : 'prompt', 'name'];
  }
  if (method === 'completion/complete') {
    const isPrompt = stringAt(params, 'ref', 'type') === 'ref/prompt';
    return isPrompt ? ['prompt', 'ref', 'name'] : ['resource', 'ref', 'uri'];
  }
  if (BY_URI.has(method)) {
    return ['resource', 'uri'];
  }
  return isTaskMethod(method) && kind === 'request' ? ['task', 'taskId'] : ['name', 'name'];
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
