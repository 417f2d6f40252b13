import { quote, Refusal } from '../../enforcement/refusal.js';
import { stringAt } from '../../platform/json/values.js';
import type { Call } from '../endpoint.js';
import type { Path } from '../wire/json-text.js';
import { edit, type Notification, type Request } from '../wire/message.js';
import { identifiers, PROMPTS, RESOURCES, TEMPLATES, TOOLS, type ListKind } from './lists.js';
import type { Member } from './member.js';
import { isShortened, publicName, splitAlias, splitName, type Origin } from './names.js';
import type { Roster } from './roster.js';
import { isTaskMethod, splitTaskId } from './task-ids.js';

type Sent = Request | Notification;

export interface Destination<M extends Sent> {
  readonly member: Member;
  /** With the names that its server knows. */
  readonly message: M;
}

const BY_URI = new Set(['resources/read', 'resources/subscribe', 'resources/unsubscribe']);

/** Finds the one server that a message is for. */
export class Router {
  constructor(private readonly roster: Roster) {}

  /** Throws if the message names what no server has. Gives nothing if it names nothing at all. */
  async route<M extends Sent>(message: M, call: Call): Promise<Destination<M> | undefined> {
    const { method, params } = message;
    if (method === 'tools/call' || method === 'prompts/get') {
      return this.byName(method === 'tools/call' ? TOOLS : PROMPTS, message, ['name'], call);
    }
    if (method === 'completion/complete') {
      return stringAt(params, 'ref', 'type') === 'ref/prompt'
        ? this.byName(PROMPTS, message, ['ref', 'name'], call)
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
    const origin = splitName(stringAt(params, 'name') ?? '', this.roster.names);
    return origin && this.readdress(message, ['name'], origin, 'name');
  }

  /** The server of a resource, and what that server calls it. */
  async locate(uri: string, cause: Sent, call: Call): Promise<Origin | undefined> {
    const alias = splitAlias(uri);
    if (alias) {
      this.roster.find(alias.server)?.aliased.add(alias.name);
      return alias;
    }
    let owner = this.knownOwner(uri);
    if (!owner) {
      await Promise.all([RESOURCES, TEMPLATES].map((kind) => this.roster.lists(kind, cause, call)));
      const candidates = this.roster.members.filter((member) => member.mayOffer('resources'));
      // A server that is down must not make a riddle of it for the one that is up.
      const greeted = candidates.filter(({ greeting }) => greeting);
      const likely = greeted.length > 0 ? greeted : candidates;
      owner = this.knownOwner(uri) ?? (likely.length === 1 ? likely[0] : undefined);
    }
    return owner && { server: owner.name, name: uri };
  }

  private async byName<M extends Sent>(
    kind: ListKind,
    message: M,
    path: Path,
    call: Call,
  ): Promise<Destination<M>> {
    const shown = stringAt(message.params, ...path) ?? '';
    let origin = splitName(shown, this.roster.names) ?? this.listedAs(shown);
    if (!origin && isShortened(shown)) {
      await this.roster.lists(kind, message, call);
      origin = this.listedAs(shown);
    }
    return this.readdress(message, path, origin, kind === TOOLS ? 'tool' : 'prompt');
  }

  private async byUri<M extends Sent>(message: M, path: Path, call: Call): Promise<Destination<M>> {
    const uri = stringAt(message.params, ...path) ?? '';
    return this.readdress(message, path, await this.locate(uri, message, call), 'resource');
  }

  private listedAs(shown: string): Origin | undefined {
    const { members, names } = this.roster;
    return members
      .flatMap((member) => Array.from(member.names, (name) => ({ server: member.name, name })))
      .find((origin) => publicName(origin, names) === shown);
  }

  private knownOwner(uri: string): Member | undefined {
    const { members } = this.roster;
    const listed = (member: Member, kind: ListKind): string[] =>
      identifiers(kind, member.lastList(kind));
    return (
      members.find((member) =>
        [...listed(member, RESOURCES), ...listed(member, TEMPLATES)].includes(uri),
      ) ??
      members.find((member) => member.links.has(uri)) ??
      members.find((member) => listed(member, TEMPLATES).some((template) => fits(uri, template)))
    );
  }

  private readdress<M extends Sent>(
    message: M,
    path: Path,
    origin: Origin | undefined,
    what: string,
  ): Destination<M> {
    const member = this.roster.find(origin?.server);
    if (!origin || !member) {
      const shown = stringAt(message.params, ...path) ?? '';
      const problem = `No server that this agent may use has the ${what} ${quote(shown)}.`;
      throw new Refusal(
        'invalid-params',
        problem,
        what === 'resource' ? { uri: shown } : undefined,
      );
    }
    return { member, message: edit(message, ['params', ...path], JSON.stringify(origin.name)) };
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
