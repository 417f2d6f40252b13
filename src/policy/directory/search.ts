/** Looks for entities, one for each node, that have a snippet's relationships and meet its condition. */
import { identityFieldOf } from '../claims.js';
import type { CriterionCheck } from '../criteria/criterion.js';
import { testArgumentAtPath } from '../criteria/mcp-argument.js';
import {
  UNKNOWN_FACT,
  type MaybeUnknown,
  type PolicyFacts,
  type PolicyIdentity,
} from '../facts.js';
import { isProtocolMessage } from '../protocol-messages.js';
import { combineTristate, type Tristate } from '../tristate.js';
import { coerceToText, ZonedTime } from './compare.js';
import { QUERY_FIELD_LABELS, type ConstraintScope, type SnippetQueryField } from './constraint.js';
import {
  describeSnippetDocument,
  readsQueryField,
  type SnippetDocument,
  type SnippetNode,
  type SnippetRelationship,
} from './document.js';
import type {
  DirectoryEdge,
  DirectoryEntity,
  DirectoryGraph,
  EntitiesWithEmptyKey,
  Indeterminate,
} from './graph.js';

interface Outcome {
  readonly truth: Tristate;
  readonly doubt?: Indeterminate;
}

const NO_GRAPH: DirectoryGraph = { digest: '', entities: new Map(), relationships: new Map() };

export function compileSnippetDocument(document: SnippetDocument): CriterionCheck {
  // A decision asks again for its reasons, and the facts of one message do not change.
  const whenLenient = remembered((facts) => evaluate(document, facts, true));
  const whenStrict = remembered((facts) => evaluate(document, facts, false));
  const doubtOf = (facts: PolicyFacts): Indeterminate | undefined => {
    const strict = whenStrict(facts);
    const lenient = strict.truth ? strict : whenLenient(facts);
    return lenient.truth === strict.truth ? undefined : (lenient.doubt ?? strict.doubt);
  };
  return {
    matches: (facts, inDoubt) => (inDoubt ? whenLenient : whenStrict)(facts).truth,
    reason: (facts, matched) =>
      `directory-${doubtOf(facts)?.code ?? (matched ? 'ok' : 'unauthorized')}`,
    whyIndeterminate: (facts) => doubtOf(facts)?.text,
    description: describeSnippetDocument(document),
    needs: [
      ...(document.nodes.length > 0 ? (['directory'] as const) : []),
      ...(readsQueryField(document, 'time.now') ? (['time'] as const) : []),
    ],
  };
}

function remembered(compute: (facts: PolicyFacts) => Outcome): (facts: PolicyFacts) => Outcome {
  const outcomes = new WeakMap<PolicyFacts, Outcome>();
  return (facts) => {
    const outcome = outcomes.get(facts) ?? compute(facts);
    outcomes.set(facts, outcome);
    return outcome;
  };
}

function evaluate(document: SnippetDocument, facts: PolicyFacts, inDoubt: boolean): Outcome {
  const { asset, nodes, principal } = document;
  // A handshake or a list is about no asset, as it has no arguments for `mcp_argument`.
  if (asset && isProtocolMessage(facts.method, facts.isNotification ?? false)) {
    return { truth: false };
  }
  const graph = nodes.length === 0 ? NO_GRAPH : graphFor(document, facts);
  if (graph === UNKNOWN_FACT) {
    return { truth: undefined };
  }
  if ('problem' in graph) {
    const text = `The directory cannot be used. ${graph.problem}`;
    return { truth: inDoubt, doubt: { code: 'unavailable', text } };
  }

  const search = new DirectorySearch(document, graph, inDoubt);
  const query = {
    principalId: principalOf(facts.identity, principal),
    action: facts.tool ?? facts.method,
    'time.now': facts.time === undefined ? UNKNOWN_FACT : new ZonedTime(facts.time, facts.time),
  };
  const run = (assetId: unknown): Tristate => search.run({ ...query, assetId });
  const truth = asset ? overAssets(asset, facts, inDoubt, search, run) : run(undefined);
  return { truth, doubt: search.doubt };
}

function graphFor(
  { nodes, relationships }: SnippetDocument,
  { directory = { problem: 'None is configured.' } }: PolicyFacts,
): NonNullable<PolicyFacts['directory']> {
  if (directory === UNKNOWN_FACT || 'problem' in directory) {
    return directory;
  }
  const lacking =
    nodes.find(({ entityId }) => !directory.entities.has(entityId))?.entityId ??
    relationships.find(({ relationshipName }) => !directory.relationships.has(relationshipName))
      ?.relationshipName;
  return lacking === undefined ? directory : { problem: `It has no export for ${lacking}.` };
}

/** A rule that refuses needs one of the call's assets to match, and one that allows needs them all. */
function overAssets(
  paths: readonly (readonly string[])[],
  facts: PolicyFacts,
  inDoubt: boolean,
  search: DirectorySearch,
  run: (asset: unknown) => Tristate,
): Tristate {
  const names = paths.map((steps) => steps.join('.')).join(' or ');
  const lack: Indeterminate = {
    code: 'fact-missing',
    text: `The argument ${names} is missing, or is not plainly an id.`,
  };
  const test = (value: unknown): Tristate => {
    const id = value === UNKNOWN_FACT ? value : coerceToText(value);
    return id ? run(id) : search.giveUp(lack);
  };
  if (facts.arguments === UNKNOWN_FACT) {
    return test(UNKNOWN_FACT);
  }
  const isAbsent = (steps: readonly string[]): boolean =>
    testArgumentAtPath(facts.arguments, steps, false, (value) => value === undefined) === true;
  const given = paths.filter((steps) => !isAbsent(steps));
  if (given.length === 0) {
    return search.giveUp(lack);
  }
  return combineTristate(given, inDoubt, (steps) =>
    testArgumentAtPath(facts.arguments, steps, inDoubt, (value) =>
      Array.isArray(value) && value.length > 0
        ? combineTristate(value, inDoubt, test)
        : test(value),
    ),
  );
}

function principalOf(identity: PolicyIdentity, source: string): MaybeUnknown<string> | undefined {
  return identity.isUnknown ? UNKNOWN_FACT : coerceToText(identityFieldOf(identity, source));
}

/** For one snippet and one call. Every other message waits meanwhile. */
const MAX_STEPS = 250_000;

const TOO_MUCH_WORK: Indeterminate = {
  code: 'too-much-work',
  text: `The search was given up after ${MAX_STEPS} steps. Tie each node to the principal or the asset.`,
};

export type SnippetQuery = Readonly<Record<SnippetQueryField, unknown>>;

/** A relationship, as it is followed from a node that has its entity. */
interface Move {
  readonly relationship: SnippetRelationship;
  readonly start: DirectoryEntity;
  readonly target: string;
  readonly isForward: boolean;
}

/** What is missing, ambiguous or out of reach counts as `inDoubt`, and leaves its reason in `doubt`. */
export class DirectorySearch implements ConstraintScope {
  doubt: Indeterminate | undefined;

  private query: SnippetQuery | undefined;
  private steps = 0;
  private readonly bound = new Map<string, DirectoryEntity>();

  constructor(
    private readonly document: SnippetDocument,
    private readonly graph: DirectoryGraph,
    private readonly inDoubt: boolean,
  ) {}

  run(query: SnippetQuery): Tristate {
    this.query = query;
    this.bound.clear();
    let isKnown = true;
    for (const { nodeName, entityId, queryFieldName: field } of this.document.nodes) {
      if (field && query[field] === UNKNOWN_FACT) {
        isKnown = false;
      } else if (field) {
        const key = coerceToText(query[field]);
        const [found, twin] = key ? (this.graph.entities.get(entityId)?.find(key) ?? []) : [];
        if (!found || twin) {
          const text = `The directory has ${twin ? 'more than one' : 'no'} ${entityId} for ${QUERY_FIELD_LABELS[field]}.`;
          return this.giveUp({ code: 'entity-missing', text });
        }
        this.bound.set(nodeName, found);
      }
    }
    return isKnown ? this.solve(this.document.relationships) : undefined;
  }

  giveUp(doubt: Indeterminate): boolean {
    this.note(doubt);
    return this.inDoubt;
  }

  note(doubt: Indeterminate): void {
    this.doubt = doubt;
  }

  field(name: SnippetQueryField): unknown {
    return this.query?.[name];
  }

  attribute(node: string, name: string): unknown {
    const entity = this.bound.get(node);
    return entity ? this.graph.entities.get(entity.type)?.attribute(entity, name) : UNKNOWN_FACT;
  }

  /** The condition is tried at each step, as it may fail before every node has its entity. */
  private solve(pending: readonly SnippetRelationship[]): Tristate {
    const { condition, nodes } = this.document;
    const truth = condition ? condition.holds(this, this.inDoubt) : true;
    if (truth === false) {
      return false;
    }
    const move = this.cheapestMove(pending);
    if (move) {
      const rest = pending.filter((other) => other !== move.relationship);
      return this.follow(move, rest);
    }
    const loose = nodes.find(({ nodeName }) => !this.bound.has(nodeName));
    return loose
      ? this.tryEach(loose, this.graph.entities.get(loose.entityId)?.all ?? [], pending)
      : truth;
  }

  private follow(move: Move, rest: readonly SnippetRelationship[]): Tristate {
    const { relationship, target } = move;
    const wanted = this.bound.get(target);
    const node = this.document.nodes.find(({ nodeName }) => nodeName === target);
    if (node && !wanted && move.start.record && !relationship.transitive) {
      return this.tryEach(node, this.reach(move), rest);
    }
    // Nothing says where the relationships of a missing entity lead.
    const isBlind = (entity: DirectoryEntity): boolean =>
      !entity.record && (relationship.transitive || entity === move.start || entity === wanted);
    if (isBlind(move.start) || (wanted && isBlind(wanted))) {
      return this.giveUp(uncertainEdge(relationship));
    }
    const reached: DirectoryEntity[] = [];
    for (const entity of this.reach(move)) {
      if (entity === wanted) {
        return this.solve(rest);
      }
      if (isBlind(entity)) {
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
    let whole: Tristate = false;
    for (const entity of candidates) {
      if (entity.type === node?.entityId && this.takeStep()) {
        this.bound.set(node.nodeName, entity);
        const truth = this.solve(pending);
        this.bound.delete(node.nodeName);
        if (truth) {
          return true;
        }
        whole = truth === undefined ? undefined : whole;
      }
      if (this.steps > MAX_STEPS) {
        break;
      }
    }
    return this.steps > MAX_STEPS ? this.giveUp(TOO_MUCH_WORK) || whole : whole;
  }

  /** Breadth first, and each entity once, so a cycle ends. */
  private *reach(move: Move): Generator<DirectoryEntity> {
    const { relationship, start } = move;
    // To go back along the link that one came by is no way round to oneself.
    const seen = new Set(relationship.undirected ? [start] : []);
    const queue = [start];
    for (const here of queue) {
      for (const { there, doubt } of this.neighbours(here, move)) {
        if (!this.takeStep()) {
          return;
        }
        if (doubt) {
          this.note(doubt);
        }
        if ((!doubt || this.inDoubt) && !seen.has(there)) {
          seen.add(there);
          yield there;
          if (relationship.transitive) {
            queue.push(there);
          }
        }
      }
    }
  }

  /** The entities one link away, each with the reason why that link is in doubt, if it is. */
  private *neighbours(
    here: DirectoryEntity,
    move: Move,
  ): Generator<{ there: DirectoryEntity; doubt?: Indeterminate }> {
    const { relationship } = move;
    for (const links of this.linksAt(here, move)) {
      for (const { from, to, isSure } of links) {
        const there = from === here ? to : from;
        yield { there, doubt: isSure ? undefined : uncertainEdge(relationship) };
      }
    }
    for (const [own, others] of this.emptyKeysOf(move)) {
      const doubt = emptyKey(relationship);
      for (const there of this.acrossEmptyKeys(here, move, own, others)) {
        yield { there, doubt };
      }
    }
  }

  /** The entities that an empty key of `here` could name, and those whose empty key could name it. */
  private *acrossEmptyKeys(
    here: DirectoryEntity,
    { relationship, target }: Move,
    own: EntitiesWithEmptyKey,
    others: EntitiesWithEmptyKey,
  ): Generator<DirectoryEntity> {
    const wanted = this.bound.get(target);
    for (const [type, lacking] of own) {
      if (lacking.has(here) && !this.isTop(here, type)) {
        const all = wanted?.type === type ? [wanted] : this.graph.entities.get(type)?.all;
        yield* all ?? [];
      }
    }
    // Otherwise one team with no lead would put "leads any team" in doubt for every user.
    if (wanted || this.isConstrained(target, relationship)) {
      for (const there of others.get(here.type) ?? []) {
        if (!this.isTop(there, here.type)) {
          yield there;
        }
      }
    }
  }

  /** Among entities of one type, an empty key ends the hierarchy, unless the call names that entity. */
  private isTop(entity: DirectoryEntity, keyType: string): boolean {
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
  }: Move): [EntitiesWithEmptyKey, EntitiesWithEmptyKey][] {
    const links = this.graph.relationships.get(relationship.relationshipName);
    if (!this.inDoubt || !links || links.emptyTo.size + links.emptyFrom.size === 0) {
      return [];
    }
    const directions = relationship.undirected ? [true, false] : [isForward];
    return directions.map((forward) =>
      forward ? [links.emptyTo, links.emptyFrom] : [links.emptyFrom, links.emptyTo],
    );
  }

  private linksAt(
    entity: DirectoryEntity,
    { relationship, isForward }: Move,
  ): (readonly DirectoryEdge[])[] {
    const links = this.graph.relationships.get(relationship.relationshipName);
    const outgoing = links?.outgoing.get(entity) ?? [];
    const incoming = links?.incoming.get(entity) ?? [];
    if (relationship.undirected) {
      return [outgoing, incoming];
    }
    return [isForward ? outgoing : incoming];
  }

  /** A person has a few cases, and a large customer thousands, so the search starts at the person. */
  private cheapestMove(pending: readonly SnippetRelationship[]): Move | undefined {
    let cheapest: { move: Move; cost: number } | undefined;
    for (const relationship of pending) {
      const { fromNodeName: from, toNodeName: to, transitive } = relationship;
      for (const isForward of [true, false]) {
        const start = this.bound.get(isForward ? from : to);
        if (start) {
          const move = { relationship, start, target: isForward ? to : from, isForward };
          const links = this.linksAt(start, move).reduce((sum, { length }) => sum + length, 0);
          const emptyKeys = this.emptyKeysOf(move).reduce(
            (sum, [, others]) => sum + (others.get(start.type)?.size ?? 0),
            0,
          );
          // A chain of managers or of groups is short upwards, and a whole tree downwards.
          const cost = links + emptyKeys + (transitive && !isForward ? MAX_STEPS : 0);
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

function emptyKey({ relationshipName }: SnippetRelationship): Indeterminate {
  return {
    code: 'fact-missing',
    text: `The relationship ${relationshipName} has a record with an empty key. Fill it in, or set "key_may_be_empty" on the relationship if an empty key means that there is none.`,
  };
}

function uncertainEdge({ relationshipName }: SnippetRelationship): Indeterminate {
  return {
    code: 'entity-missing',
    text: `The relationship ${relationshipName} names an entity that the directory lacks, or has more than once.`,
  };
}
