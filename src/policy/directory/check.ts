/** Makes a snippet document a criterion: it takes the query from a call, and the graph from the facts. */
import { partOf } from '../claims.js';
import type { Check } from '../criteria/criterion.js';
import { reach } from '../criteria/mcp-argument.js';
import { UNKNOWN, type Facts, type Identity, type Maybe } from '../facts.js';
import { isHousekeeping } from '../housekeeping.js';
import { combine, type Truth } from '../truth.js';
import { asText, Moment } from './compare.js';
import { documentInWords, readsField, type SnippetDocument } from './document.js';
import type { Doubt, Graph } from './graph.js';
import { Search } from './search.js';

interface Outcome {
  readonly truth: Truth;
  readonly doubt?: Doubt;
}

const NO_GRAPH: Graph = { digest: '', entities: new Map(), relationships: new Map() };

export function checkOf(document: SnippetDocument): Check {
  // A decision asks again for its reasons, and the facts of one message do not change.
  const whenLenient = remembered((facts) => evaluate(document, facts, true));
  const whenStrict = remembered((facts) => evaluate(document, facts, false));
  const doubtOf = (facts: Facts): Doubt | undefined => {
    const strict = whenStrict(facts);
    const lenient = strict.truth ? strict : whenLenient(facts);
    return lenient.truth === strict.truth ? undefined : (lenient.doubt ?? strict.doubt);
  };
  return {
    matches: (facts, inDoubt) => (inDoubt ? whenLenient : whenStrict)(facts).truth,
    reason: (facts, matched) =>
      `directory-${doubtOf(facts)?.code ?? (matched ? 'ok' : 'unauthorized')}`,
    doubt: (facts) => doubtOf(facts)?.text,
    words: documentInWords(document),
    needs: [
      ...(document.nodes.length > 0 ? (['directory'] as const) : []),
      ...(readsField(document, 'time.now') ? (['time'] as const) : []),
    ],
  };
}

function remembered(compute: (facts: Facts) => Outcome): (facts: Facts) => Outcome {
  const outcomes = new WeakMap<Facts, Outcome>();
  return (facts) => {
    const outcome = outcomes.get(facts) ?? compute(facts);
    outcomes.set(facts, outcome);
    return outcome;
  };
}

function evaluate(document: SnippetDocument, facts: Facts, inDoubt: boolean): Outcome {
  const { asset, nodes, principal } = document;
  // A handshake or a list is about no asset, as it has no arguments for `mcp_argument`.
  if (asset && isHousekeeping(facts.method, facts.isNotification ?? false)) {
    return { truth: false };
  }
  const graph = nodes.length === 0 ? NO_GRAPH : graphFor(document, facts);
  if (graph === UNKNOWN) {
    return { truth: undefined };
  }
  if ('problem' in graph) {
    const text = `The directory cannot be used. ${graph.problem}`;
    return { truth: inDoubt, doubt: { code: 'unavailable', text } };
  }

  const search = new Search(document, graph, inDoubt);
  const query = {
    principalId: principalOf(facts.identity, principal),
    action: facts.tool ?? facts.method,
    'time.now': facts.time === undefined ? UNKNOWN : new Moment(facts.time, facts.time),
  };
  const run = (assetId: unknown): Truth => search.run({ ...query, assetId });
  const truth = asset ? overAssets(asset, facts, inDoubt, search, run) : run(undefined);
  return { truth, doubt: search.doubt };
}

function graphFor(
  { nodes, relationships }: SnippetDocument,
  { directory = { problem: 'None is configured.' } }: Facts,
): NonNullable<Facts['directory']> {
  if (directory === UNKNOWN || 'problem' in directory) {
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
  facts: Facts,
  inDoubt: boolean,
  search: Search,
  run: (asset: unknown) => Truth,
): Truth {
  const names = paths.map((steps) => steps.join('.')).join(' or ');
  const lack: Doubt = {
    code: 'fact-missing',
    text: `The argument ${names} is missing, or is not plainly an id.`,
  };
  const test = (value: unknown): Truth => {
    const id = value === UNKNOWN ? value : asText(value);
    return id ? run(id) : search.giveUp(lack);
  };
  if (facts.arguments === UNKNOWN) {
    return test(UNKNOWN);
  }
  const isAbsent = (steps: readonly string[]): boolean =>
    reach(facts.arguments, steps, false, (value) => value === undefined) === true;
  const given = paths.filter((steps) => !isAbsent(steps));
  if (given.length === 0) {
    return search.giveUp(lack);
  }
  return combine(given, inDoubt, (steps) =>
    reach(facts.arguments, steps, inDoubt, (value) =>
      Array.isArray(value) && value.length > 0 ? combine(value, inDoubt, test) : test(value),
    ),
  );
}

function principalOf(identity: Identity, source: string): Maybe<string> | undefined {
  return identity.isUnknown ? UNKNOWN : asText(partOf(identity, source));
}
