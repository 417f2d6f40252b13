/** SGNL's snippet document, in both of its dialects, with the two keys that tie it to a call. */
import { z } from 'zod';
import { identityFieldSchema } from '../claims.js';
import { argumentPathSchema } from '../criteria/mcp-argument.js';
import { textOrNumber } from '../matchers.js';
import { addFinding, type ConfigFinding } from '../syntax/findings.js';
import { isMapping, nullAsEmpty, oneOf, oneOrMore, strictMapping } from '../syntax/shapes.js';
import { didYouMean } from '../syntax/suggest.js';
import {
  QUERY_FIELD_LABELS,
  SNIPPET_REQUEST_FIELDS,
  snippetConstraintSchema,
  type SnippetQueryField,
} from './constraint.js';

/** The search goes one level deeper for each. */
const MAX_PARTS = 32;

const ignored = z.unknown().optional();

const node = strictMapping({
  nodeName: textOrNumber,
  entityId: textOrNumber,
  queryFieldName: oneOf(SNIPPET_REQUEST_FIELDS).optional(),
  // The older dialect has it. An entity's name is enough here.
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
  validateDocument(document).forEach((finding) => addFinding(context, finding));
  return document;
});

export function isSnippetDocument(input: unknown): boolean {
  return isMapping(input) && ['nodes', 'relationships', 'condition'].some((key) => key in input);
}

export function readsQueryField(
  { nodes, condition }: SnippetDocument,
  field: SnippetQueryField,
): boolean {
  return (
    nodes.some(({ queryFieldName }) => queryFieldName === field) ||
    (condition?.reads ?? []).some((reading) => 'field' in reading && reading.field === field)
  );
}

export function describeSnippetDocument({
  nodes,
  relationships,
  condition,
}: SnippetDocument): string {
  const entities = nodes.map(({ nodeName, entityId, queryFieldName: field }) => {
    return `the ${entityId} ${nodeName}${field ? ` (${QUERY_FIELD_LABELS[field]})` : ''}`;
  });
  const links = relationships.map((link) => {
    const arrow = `${link.relationshipName}${link.transitive ? '…' : ''}`;
    return `${link.fromNodeName} ${link.undirected ? '<' : ''}-${arrow}-> ${link.toNodeName}`;
  });
  const demands = [...links, ...(condition ? [condition.words] : [])].join(' and ');
  return nodes.length === 0
    ? demands
    : `the directory has ${entities.join(', ')}${demands && `, where ${demands}`}`;
}

function validateDocument(document: SnippetDocument): ConfigFinding[] {
  const { nodes, relationships, condition, asset } = document;
  const names = nodes.map(({ nodeName }) => nodeName);
  const faults: ConfigFinding[] = [];
  const expectNode = (name: string, ...path: PropertyKey[]): void => {
    if (!names.includes(name)) {
      const advice = names.length > 0 ? didYouMean(name, names) : 'Define it under "nodes".';
      faults.push({ path, message: `There is no node ${JSON.stringify(name)}. ${advice}` });
    }
  };

  names.forEach((name, index) => {
    if (names.indexOf(name) < index) {
      faults.push({ path: ['nodes', index], message: 'An earlier node has the same name.' });
    }
  });
  relationships.forEach(({ fromNodeName, toNodeName }, index) => {
    expectNode(fromNodeName, 'relationships', index, 'fromNodeName');
    expectNode(toNodeName, 'relationships', index, 'toNodeName');
  });
  new Set(condition?.reads.flatMap((reading) => ('node' in reading ? reading.node : []))).forEach(
    (name) => expectNode(name, 'condition'),
  );
  if (nodes.length === 0 && !condition) {
    faults.push({ path: [], message: 'This snippet is empty. Give it nodes or a condition.' });
  }
  if (readsQueryField(document, 'assetId') !== (asset !== undefined)) {
    const message = asset
      ? 'Nothing reads the asset. Give its node "queryFieldName: assetId".'
      : 'Say which argument holds the assetId, as in "asset: customer".';
    faults.push({ path: asset ? ['asset'] : [], message });
  }
  return faults;
}
