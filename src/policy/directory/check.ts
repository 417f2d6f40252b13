/** Makes a snippet document a criterion: it takes the query from a call, and the graph from the facts. */
import { identityFieldOf } from '../claims.js';
import type { CriterionCheck } from '../criteria/criterion.js';
import { testArgumentAtPath } from '../criteria/mcp-argument.js';
import {
  UNKNOWN_FACT,
  type PolicyFacts,
  type PolicyIdentity,
  type MaybeUnknown,
} from '../facts.js';
import { isProtocolMessage } from '../protocol-messages.js';
import { combineTristate, type Tristate } from '../tristate.js';
import { coerceToText, ZonedTime } from './compare.js';
import { describeSnippetDocument, readsQueryField, type SnippetDocument } from './document.js';
import type { Indeterminate, DirectoryGraph } from './graph.js';
import { DirectorySearch } from './search.js';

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
