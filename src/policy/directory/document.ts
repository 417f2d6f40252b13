/** SGNL's snippet document, in both dialects. `principal` and `asset` bind it to a call. */
import { z } from 'zod';
import { identityFieldSchema } from '../claims.js';
import { argumentPathSchema } from '../criteria/mcp-argument.js';
import { textOrNumber } from '../matchers.js';
import { addZodFinding, type ConfigFinding } from '../syntax/findings.js';
import { hasKey, nullAsEmpty, oneOf, oneOrMore, strictMapping } from '../syntax/shapes.js';
import { didYouMean } from '../syntax/suggest.js';
import {
  snippetConstraintSchema,
  SNIPPET_FIELD_LABELS,
  SNIPPET_REQUEST_FIELDS,
  type SnippetQueryField,
} from './constraint.js';

/** The search recurses once for each node and relationship. */
const MAX_PARTS = 32;

const ignored = z.unknown().optional();

const node = strictMapping({
  nodeName: textOrNumber,
  entityId: textOrNumber,
  queryFieldName: oneOf(SNIPPET_REQUEST_FIELDS).optional(),
  // Only the older dialect has this key. The entity's name is enough to find it.
  datasourceId: ignored,
});

const relationship = strictMapping({
  relationshipName: textOrNumber,
  fromNodeName: textOrNumber,
  toNodeName: textOrNumber,
  transitive: z.boolean().default(false),
  undirected: z.boolean().default(false),
});

const written = strictMapping({
  principal: identityFieldSchema.default('email'),
  asset: oneOrMore(argumentPathSchema).optional(),
  nodes: nullAsEmpty(z.array(node).max(MAX_PARTS), []),
  relationships: nullAsEmpty(z.array(relationship).max(MAX_PARTS), []),
  condition: snippetConstraintSchema.optional(),
  description: z.string().optional(),
  version: z.int().min(1).max(999_999_999).optional(),
  snippetId: ignored,
  displayName: ignored,
  scope: ignored,
  type: ignored,
  tenantId: ignored,
});

export type SnippetDocument = z.output<typeof written>;
export type SnippetNode = z.output<typeof node>;
export type SnippetRelationship = z.output<typeof relationship>;

export const snippetDocumentSchema = written.transform((document, context) => {
  validateReferences(document).forEach((finding) => addZodFinding(context, finding));
  return document;
});

export function isSnippetDocument(input: unknown): boolean {
  return ['nodes', 'relationships', 'condition'].some((key) => hasKey(input, key));
}

export function snippetReadsField(document: SnippetDocument, field: SnippetQueryField): boolean {
  const { nodes, condition } = document;
  return (
    nodes.some(({ queryFieldName }) => queryFieldName === field) ||
    (condition?.reads ?? []).some((read) => 'field' in read && read.field === field)
  );
}

export function describeSnippetDocument(document: SnippetDocument): string {
  const { nodes, relationships, condition } = document;
  const entities = nodes.map(({ nodeName, entityId, queryFieldName: field }) => {
    return `the ${entityId} ${nodeName}${field ? ` (${SNIPPET_FIELD_LABELS[field]})` : ''}`;
  });
  const links = relationships.map((link) => {
    const arrow = `${link.relationshipName}${link.transitive ? '…' : ''}`;
    return `${link.fromNodeName} ${link.undirected ? '<' : ''}-${arrow}-> ${link.toNodeName}`;
  });
  const requirements = [...links, ...(condition ? [condition.label] : [])].join(' and ');
  return nodes.length === 0
    ? requirements
    : `the directory has ${entities.join(', ')}${requirements && `, where ${requirements}`}`;
}

function validateReferences(document: SnippetDocument): ConfigFinding[] {
  const { nodes, relationships, condition, asset } = document;
  const names = nodes.map(({ nodeName }) => nodeName);
  const findings: ConfigFinding[] = [];
  const expectNode = (name: string, ...path: PropertyKey[]): void => {
    if (!names.includes(name)) {
      const advice = didYouMean(name, names, 'Define it under "nodes".');
      findings.push({ path, message: `There is no node ${JSON.stringify(name)}. ${advice}` });
    }
  };

  names.forEach((name, index) => {
    if (names.indexOf(name) < index) {
      findings.push({ path: ['nodes', index], message: 'An earlier node has the same name.' });
    }
  });
  relationships.forEach(({ fromNodeName, toNodeName }, index) => {
    expectNode(fromNodeName, 'relationships', index, 'fromNodeName');
    expectNode(toNodeName, 'relationships', index, 'toNodeName');
  });
  new Set(condition?.reads.flatMap((read) => ('node' in read ? read.node : []))).forEach((name) =>
    expectNode(name, 'condition'),
  );
  if (nodes.length === 0 && !condition) {
    findings.push({ path: [], message: 'This snippet is empty. Give it nodes or a condition.' });
  }
  if (snippetReadsField(document, 'assetId') !== (asset !== undefined)) {
    const message = asset
      ? 'The snippet names an asset, but no node uses it. Give its node "queryFieldName: assetId".'
      : 'Say which argument holds the assetId, as in "asset: customer".';
    findings.push({ path: asset ? ['asset'] : [], message });
  }
  return findings;
}

/** The part of `directory:` that a snippet is validated against. */
interface DirectoryShape {
  readonly entities: Readonly<Record<string, unknown>>;
  readonly relationships: readonly { name: string; from: string; to: string }[];
}

/** Finds the nodes and relationships that the directory lacks. Paths are relative to the document. */
export function validateAgainstDirectory(
  document: SnippetDocument,
  directory?: DirectoryShape,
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
