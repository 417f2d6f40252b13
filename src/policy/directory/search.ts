/**
 * Evaluates a snippet document as a criterion. It searches the directory for entities, one for each
 * node, that have the document's relationships and meet its condition.
 */
import { getOrInsert } from '../cache.js';
import { identityFieldOf } from '../claims.js';
import type { CriterionCheck } from '../criteria/criterion.js';
import { testArgumentAtPath } from '../criteria/mcp-argument.js';
import { UNKNOWN_FACT, type PolicyFacts } from '../facts.js';
import { isProtocolMessage } from '../protocol-messages.js';
import { combineTristate, type Tristate } from '../tristate.js';
import { coerceToText, ZonedTime } from './compare.js';
import {
  SNIPPET_FIELD_LABELS,
  type SnippetConstraintContext,
  type SnippetQueryField,
} from './constraint.js';
import {
  describeSnippetDocument,
  snippetReadsField,
  type SnippetDocument,
  type SnippetNode,
  type SnippetRelationship,
} from './document.js';
import type {
  DirectoryEdge,
  DirectoryEntity,
  DirectoryGraph,
  EntitiesWithEmptyForeignKey,
  IndeterminateCause,
} from './graph.js';

interface Outcome {
  readonly result: Tristate;
  readonly why?: IndeterminateCause;
}

const NO_GRAPH: DirectoryGraph = { digest: '', entities: new Map(), relationships: new Map() };

export function compileSnippetDocument(document: SnippetDocument): CriterionCheck {
  const cached = (inDoubt: boolean): ((facts: PolicyFacts) => Outcome) => {
    // A rule runs again to give its reasons, and the facts of one message do not change.
    const outcomes = new WeakMap<PolicyFacts, Outcome>();
    return (facts) => getOrInsert(outcomes, facts, () => evaluate(document, facts, inDoubt));
  };
  const [whenLenient, whenStrict] = [cached(true), cached(false)];
  const explain = (facts: PolicyFacts): IndeterminateCause | undefined => {
    const strict = whenStrict(facts);
    const lenient = strict.result ? strict : whenLenient(facts);
    return lenient.result === strict.result ? undefined : (lenient.why ?? strict.why);
  };
  return {
    matches: (facts, inDoubt) => (inDoubt ? whenLenient : whenStrict)(facts).result,
    reason: (facts, matched) =>
      `directory-${explain(facts)?.code ?? (matched ? 'ok' : 'unauthorized')}`,
    whyIndeterminate: (facts) => explain(facts)?.text,
    description: describeSnippetDocument(document),
    needs: [
      ...(document.nodes.length > 0 ? (['directory'] as const) : []),
      ...(snippetReadsField(document, 'time.now') ? (['time'] as const) : []),
    ],
  };
}

function evaluate(document: SnippetDocument, facts: PolicyFacts, inDoubt: boolean): Outcome {
  const { asset, nodes, principal } = document;
  // A protocol message has no asset, just as it has no arguments for `mcp_argument`.
  if (asset && isProtocolMessage(facts.method, facts.isNotification)) {
    return { result: false };
  }
  const graph = nodes.length === 0 ? NO_GRAPH : graphFor(document, facts);
  if (graph === UNKNOWN_FACT) {
    return { result: undefined };
  }
  if ('problem' in graph) {
    const text = `The directory cannot be used. ${graph.problem}`;
    return { result: inDoubt, why: { code: 'unavailable', text } };
  }

  const search = new Search(document, graph, inDoubt);
  const { identity } = facts;
  const principalId = coerceToText(identityFieldOf(identity, principal));
  const query = {
    principalId: identity.isUnknown ? UNKNOWN_FACT : principalId,
    action: facts.tool ?? facts.method,
    'time.now': facts.time === undefined ? UNKNOWN_FACT : new ZonedTime(facts.time, facts.time),
  };
  const run = (assetId: unknown): Tristate => search.run({ ...query, assetId });
  const result = asset ? searchAssets(asset, facts, inDoubt, search, run) : run(undefined);
  return { result, why: search.why };
}

function graphFor(
  { nodes, relationships }: SnippetDocument,
  { directory = { problem: 'None is configured.' } }: PolicyFacts,
): NonNullable<PolicyFacts['directory']> {
  if (directory === UNKNOWN_FACT || 'problem' in directory) {
    return directory;
  }
  const absent =
    nodes.find(({ entityId }) => !directory.entities.has(entityId))?.entityId ??
    relationships.find(({ relationshipName }) => !directory.relationships.has(relationshipName))
      ?.relationshipName;
  return absent === undefined ? directory : { problem: `It has no export for ${absent}.` };
}

/** A `deny` or `ask` rule needs one of the call's assets to match, and an `allow` rule needs all. */
function searchAssets(
  paths: readonly (readonly string[])[],
  facts: PolicyFacts,
  inDoubt: boolean,
  search: Search,
  run: (asset: unknown) => Tristate,
): Tristate {
  const names = paths.map((steps) => steps.join('.')).join(' or ');
  const missing: IndeterminateCause = {
    code: 'fact-missing',
    text: `The argument ${names} is missing, or is not a text or a number that can be an id.`,
  };
  const test = (value: unknown): Tristate => {
    const id = value === UNKNOWN_FACT ? value : coerceToText(value);
    return id ? run(id) : search.giveUp(missing);
  };
  if (facts.arguments === UNKNOWN_FACT) {
    return test(UNKNOWN_FACT);
  }
  const testEach = (value: unknown): Tristate =>
    Array.isArray(value) && value.length > 0 ? combineTristate(value, inDoubt, test) : test(value);
  const isAbsent = (steps: readonly string[]): boolean =>
    testArgumentAtPath(facts.arguments, steps, false, (value) => value === undefined) === true;
  const given = paths.filter((steps) => !isAbsent(steps));
  if (given.length === 0) {
    return search.giveUp(missing);
  }
  return combineTristate(given, inDoubt, (steps) =>
    testArgumentAtPath(facts.arguments, steps, inDoubt, testEach),
  );
}

/** The limit for one snippet and one call. Every other message waits during the search. */
const MAX_STEPS = 250_000;

const TOO_MUCH_WORK: IndeterminateCause = {
  code: 'too-much-work',
  text: `The search of the directory was stopped after ${MAX_STEPS} steps. Connect each node of the snippet to the principal or the asset.`,
};

type Query = Readonly<Record<SnippetQueryField, unknown>>;

/** A relationship to follow from a node that is already bound to an entity. */
interface Move {
  readonly relationship: SnippetRelationship;
  readonly start: DirectoryEntity;
  readonly target: string;
  readonly isForward: boolean;
}

interface Neighbour {
  readonly there: DirectoryEntity;
  /** Set if the edge to it is uncertain. */
  readonly why?: IndeterminateCause;
}

/** A backtracking search. A missing or ambiguous fact counts as `inDoubt`, and sets `why`. */
class Search implements SnippetConstraintContext {
  why: IndeterminateCause | undefined;

  private query: Query | undefined;
  private steps = 0;
  private readonly bound = new Map<string, DirectoryEntity>();

  constructor(
    private readonly document: SnippetDocument,
    private readonly graph: DirectoryGraph,
    private readonly inDoubt: boolean,
  ) {}

  run(query: Query): Tristate {
    this.query = query;
    this.bound.clear();
    let isKnown = true;
    for (const { nodeName, entityId, queryFieldName: field } of this.document.nodes) {
      if (field && query[field] === UNKNOWN_FACT) {
        isKnown = false;
      } else if (field) {
        const key = coerceToText(query[field]);
        const [found, duplicate] = key ? (this.graph.entities.get(entityId)?.find(key) ?? []) : [];
        if (!found || duplicate) {
          const text = `The directory has ${duplicate ? 'more than one' : 'no'} ${entityId} for ${SNIPPET_FIELD_LABELS[field]}.`;
          return this.giveUp({ code: 'entity-missing', text });
        }
        this.bound.set(nodeName, found);
      }
    }
    return isKnown ? this.solve(this.document.relationships) : undefined;
  }

  giveUp(why: IndeterminateCause): boolean {
    this.note(why);
    return this.inDoubt;
  }

  note(why: IndeterminateCause): void {
    this.why = why;
  }

  field(name: SnippetQueryField): unknown {
    return this.query?.[name];
  }

  attribute(node: string, name: string): unknown {
    const entity = this.bound.get(node);
    return entity ? this.graph.entities.get(entity.type)?.attribute(entity, name) : UNKNOWN_FACT;
  }

  /** Tests the condition at each step, since it may fail before every node is bound. */
  private solve(pending: readonly SnippetRelationship[]): Tristate {
    const { condition, nodes } = this.document;
    const result = condition ? condition.holds(this, this.inDoubt) : true;
    if (result === false) {
      return false;
    }
    const move = this.cheapestMove(pending);
    if (move) {
      const rest = pending.filter((other) => other !== move.relationship);
      return this.follow(move, rest);
    }
    const unbound = nodes.find(({ nodeName }) => !this.bound.has(nodeName));
    return unbound
      ? this.tryEach(unbound, this.graph.entities.get(unbound.entityId)?.all ?? [], pending)
      : result;
  }

  private follow(move: Move, rest: readonly SnippetRelationship[]): Tristate {
    const { relationship, target } = move;
    const wanted = this.bound.get(target);
    const node = this.document.nodes.find(({ nodeName }) => nodeName === target);
    if (node && !wanted && move.start.record && !relationship.transitive) {
      return this.tryEach(node, this.reachable(move), rest);
    }
    // The edges of an entity that its export lacks are not known.
    const hasUnknownEdges = (entity: DirectoryEntity): boolean =>
      !entity.record && (relationship.transitive || entity === move.start || entity === wanted);
    if (hasUnknownEdges(move.start) || (wanted && hasUnknownEdges(wanted))) {
      return this.giveUp(uncertainEdge(relationship));
    }
    const reached: DirectoryEntity[] = [];
    for (const entity of this.reachable(move)) {
      if (entity === wanted) {
        return this.solve(rest);
      }
      if (hasUnknownEdges(entity)) {
        return this.giveUp(uncertainEdge(relationship));
      }
      reached.push(entity);
    }
    return this.tryEach(node, wanted ? [] : reached, rest);
  }

  private tryEach(
    node: SnippetNode | undefined,
    candidates: Iterable<DirectoryEntity>,
    pending: readonly SnippetRelationship[],
  ): Tristate {
    let overall: Tristate = false;
    for (const entity of candidates) {
      if (entity.type === node?.entityId && this.takeStep()) {
        this.bound.set(node.nodeName, entity);
        const result = this.solve(pending);
        this.bound.delete(node.nodeName);
        if (result) {
          return true;
        }
        overall = result === undefined ? undefined : overall;
      }
      if (this.steps > MAX_STEPS) {
        break;
      }
    }
    return this.steps > MAX_STEPS ? this.giveUp(TOO_MUCH_WORK) || overall : overall;
  }

  /** Visits breadth first and each entity once, so that a cycle ends. */
  private *reachable(move: Move): Generator<DirectoryEntity> {
    const { relationship, start } = move;
    // Going back along an undirected edge must not count as reaching the start.
    const seen = new Set(relationship.undirected ? [start] : []);
    const queue = [start];
    for (const here of queue) {
      for (const { there, why } of this.neighbours(here, move)) {
        if (!this.takeStep()) {
          return;
        }
        if (why) {
          this.note(why);
        }
        if ((!why || this.inDoubt) && !seen.has(there)) {
          seen.add(there);
          yield there;
          if (relationship.transitive) {
            queue.push(there);
          }
        }
      }
    }
  }

  private *neighbours(here: DirectoryEntity, move: Move): Generator<Neighbour> {
    const { relationship } = move;
    for (const edges of this.edgesAt(here, move)) {
      for (const { from, to, isCertain } of edges) {
        const there = from === here ? to : from;
        yield { there, why: isCertain ? undefined : uncertainEdge(relationship) };
      }
    }
    for (const [own, others] of this.emptyKeysOf(move)) {
      const why = emptyKey(relationship);
      for (const there of this.acrossEmptyKeys(here, move, own, others)) {
        yield { there, why };
      }
    }
  }

  /** The entities that an empty key of `here` could name, and those whose empty key could name it. */
  private *acrossEmptyKeys(
    here: DirectoryEntity,
    { relationship, target }: Move,
    own: EntitiesWithEmptyForeignKey,
    others: EntitiesWithEmptyForeignKey,
  ): Generator<DirectoryEntity> {
    const wanted = this.bound.get(target);
    for (const [type, absent] of own) {
      if (absent.has(here) && !this.isRoot(here, type)) {
        const all = wanted?.type === type ? [wanted] : this.graph.entities.get(type)?.all;
        yield* all ?? [];
      }
    }
    // Without this test, one team with no lead would make "leads any team" indeterminate for all.
    if (wanted || this.isConstrained(target, relationship)) {
      for (const there of others.get(here.type) ?? []) {
        if (!this.isRoot(there, here.type)) {
          yield there;
        }
      }
    }
  }

  /** Among entities of one type, an empty key ends the hierarchy, unless the call names that entity. */
  private isRoot(entity: DirectoryEntity, keyType: string): boolean {
    return (
      entity.type === keyType &&
      !this.document.nodes.some(
        ({ nodeName, queryFieldName }) => queryFieldName && this.bound.get(nodeName) === entity,
      )
    );
  }

  /** Whether the snippet says more about a node than that it has this one relationship. */
  private isConstrained(node: string, relationship: SnippetRelationship): boolean {
    const { relationships, condition } = this.document;
    return (
      relationships.some(
        (other) => other !== relationship && [other.fromNodeName, other.toNodeName].includes(node),
      ) || (condition?.reads ?? []).some((reading) => 'node' in reading && reading.node === node)
    );
  }

  /** For each direction: the empty keys that lead on from an entity, and those that may name it. */
  private emptyKeysOf({
    relationship,
    isForward,
  }: Move): [EntitiesWithEmptyForeignKey, EntitiesWithEmptyForeignKey][] {
    const edges = this.graph.relationships.get(relationship.relationshipName);
    if (!this.inDoubt || !edges || edges.emptyTo.size + edges.emptyFrom.size === 0) {
      return [];
    }
    const directions = relationship.undirected ? [true, false] : [isForward];
    return directions.map((forward) =>
      forward ? [edges.emptyTo, edges.emptyFrom] : [edges.emptyFrom, edges.emptyTo],
    );
  }

  private edgesAt(entity: DirectoryEntity, move: Move): (readonly DirectoryEdge[])[] {
    const { relationship, isForward } = move;
    const edges = this.graph.relationships.get(relationship.relationshipName);
    const outgoing = edges?.outgoing.get(entity) ?? [];
    const incoming = edges?.incoming.get(entity) ?? [];
    if (relationship.undirected) {
      return [outgoing, incoming];
    }
    return [isForward ? outgoing : incoming];
  }

  /** Follows the side with fewer edges first: a user has a few cases, and a customer thousands. */
  private cheapestMove(pending: readonly SnippetRelationship[]): Move | undefined {
    let cheapest: { move: Move; cost: number } | undefined;
    for (const relationship of pending) {
      const { fromNodeName: from, toNodeName: to, transitive } = relationship;
      for (const isForward of [true, false]) {
        const start = this.bound.get(isForward ? from : to);
        if (start) {
          const move = { relationship, start, target: isForward ? to : from, isForward };
          const edges = this.edgesAt(start, move).reduce((sum, { length }) => sum + length, 0);
          const emptyKeys = this.emptyKeysOf(move).reduce(
            (sum, [, others]) => sum + (others.get(start.type)?.size ?? 0),
            0,
          );
          // A chain of managers or of groups is short upwards, and a whole tree downwards.
          const cost = edges + emptyKeys + (transitive && !isForward ? MAX_STEPS : 0);
          cheapest = cheapest && cheapest.cost <= cost ? cheapest : { move, cost };
        }
      }
    }
    return cheapest?.move;
  }

  private takeStep(): boolean {
    this.steps += 1;
    return this.steps <= MAX_STEPS;
  }
}

function emptyKey({ relationshipName }: SnippetRelationship): IndeterminateCause {
  return {
    code: 'fact-missing',
    text: `The relationship ${relationshipName} has a record with an empty key. Fill it in, or set "key_may_be_empty" on the relationship if an empty key means that there is none.`,
  };
}

function uncertainEdge({ relationshipName }: SnippetRelationship): IndeterminateCause {
  return {
    code: 'entity-missing',
    text: `The relationship ${relationshipName} names an entity that the directory lacks, or has more than once.`,
  };
}
