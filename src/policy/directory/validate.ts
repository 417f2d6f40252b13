/** Validates a snippet document against the config's `directory:`. */
import type { ConfigFinding } from '../syntax/findings.js';
import { didYouMean } from '../syntax/suggest.js';
import type { SnippetDocument, SnippetRelationship } from './document.js';

/** The part of `directory:` that a snippet is validated against. */
interface DirectoryShape {
  readonly entities: Readonly<Record<string, unknown>>;
  readonly relationships: readonly { name: string; from: string; to: string }[];
}

/** Finds the nodes and relationships that the directory lacks. Paths are relative to the document. */
export function validateAgainstDirectory(
  document: SnippetDocument,
  directory: DirectoryShape | undefined,
): ConfigFinding[] {
  const { nodes, relationships } = document;
  if (!directory) {
    const message = 'Nodes are looked up in a directory, and there is none. Add "directory".';
    return nodes.length > 0 ? [{ path: ['nodes'], message }] : [];
  }
  const types = Object.keys(directory.entities);
  const unknown = nodes.flatMap(({ entityId }, index) => {
    const message = `The directory has no such entity. ${didYouMean(entityId, types)}`;
    return types.includes(entityId) ? [] : [{ path: ['nodes', index, 'entityId'], message }];
  });
  if (unknown.length > 0) {
    return unknown;
  }
  return relationships.flatMap((relationship, index) => {
    const message = findRelationshipProblem(relationship, document, directory);
    return message ? [{ path: ['relationships', index], message }] : [];
  });
}

/** A relationship that can never hold is an error, since it would silently disable a `deny`. */
function findRelationshipProblem(
  { relationshipName, fromNodeName, toNodeName, transitive, undirected }: SnippetRelationship,
  { nodes }: SnippetDocument,
  { relationships }: DirectoryShape,
): string | undefined {
  const defined = relationships.filter(({ name }) => name === relationshipName);
  if (defined.length === 0) {
    const names = [...new Set(relationships.map(({ name }) => name))];
    const advice = didYouMean(relationshipName, names, 'Add it to "directory".');
    return `The directory has no such relationship. ${advice}`;
  }
  const typeOf = (name: string): string | undefined =>
    nodes.find(({ nodeName }) => nodeName === name)?.entityId;
  const [start, end] = [typeOf(fromNodeName), typeOf(toNodeName)];
  const ways = undirected
    ? defined.flatMap((way) => [way, { from: way.to, to: way.from }])
    : defined;
  const canHold = transitive
    ? ways.some(({ from }) => from === start) && ways.some(({ to }) => to === end)
    : ways.some(({ from, to }) => from === start && to === end);
  const actual = defined.map(({ from, to }) => `from ${from} to ${to}`).join(' and ');
  return canHold
    ? undefined
    : `This never holds, as the relationship leads ${actual}. Check the two nodes and their order.`;
}
