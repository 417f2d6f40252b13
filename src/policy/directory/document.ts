/** SGNL's snippet document, in both of its dialects, with the two keys that tie it to a call. */
import { z } from 'zod';
import { identityPart } from '../claims.js';
import { argumentPath } from '../criteria/mcp-argument.js';
import { word } from '../matchers.js';
import { report, type Finding } from '../syntax/findings.js';
import { isMapping, mapping, oneOf, oneOrMore, orEmpty } from '../syntax/shapes.js';
import { suggest } from '../syntax/suggest.js';
import { constraintSchema } from './constraint.js';
import { FIELD_WORDS, REQUEST_FIELDS, type QueryField } from './operand.js';

/** The search goes one level deeper for each. */
const MAX_PARTS = 32;

const ignored = z.unknown().optional();

const node = mapping({
  nodeName: word,
  entityId: word,
  queryFieldName: oneOf(REQUEST_FIELDS).optional(),
  // The older dialect has it. An entity's name is enough here.
  datasourceId: ignored,
});

const relationship = mapping({
  relationshipName: word,
  fromNodeName: word,
  toNodeName: word,
  transitive: z.boolean().default(false),
  undirected: z.boolean().default(false),
});

const written = mapping({
  principal: identityPart.default('email'),
  asset: oneOrMore(argumentPath).optional(),
  nodes: orEmpty(z.array(node).max(MAX_PARTS), []),
  relationships: orEmpty(z.array(relationship).max(MAX_PARTS), []),
  condition: constraintSchema.optional(),
  description: z.string().optional(),
  version: z.int().min(1).max(999_999_999).optional(),
  snippetId: ignored,
  displayName: ignored,
  scope: ignored,
  type: ignored,
  tenantId: ignored,
});

export type SnippetDocument = z.output<typeof written>;
export type Node = z.output<typeof node>;
export type Relationship = z.output<typeof relationship>;

export const documentSchema = written.transform((document, context) => {
  faultsOf(document).forEach((finding) => report(context, finding));
  return document;
});

export function isDocument(input: unknown): boolean {
  return isMapping(input) && ['nodes', 'relationships', 'condition'].some((key) => key in input);
}

export function readsField({ nodes, condition }: SnippetDocument, field: QueryField): boolean {
  return (
    nodes.some(({ queryFieldName }) => queryFieldName === field) ||
    (condition?.reads ?? []).some((reading) => 'field' in reading && reading.field === field)
  );
}

export function documentInWords({ nodes, relationships, condition }: SnippetDocument): string {
  const entities = nodes.map(({ nodeName, entityId, queryFieldName: field }) => {
    return `the ${entityId} ${nodeName}${field ? ` (${FIELD_WORDS[field]})` : ''}`;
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

function faultsOf(document: SnippetDocument): Finding[] {
  const { nodes, relationships, condition, asset } = document;
  const names = nodes.map(({ nodeName }) => nodeName);
  const faults: Finding[] = [];
  const expectNode = (name: string, ...path: PropertyKey[]): void => {
    if (!names.includes(name)) {
      const advice = names.length > 0 ? suggest(name, names) : 'Define it under "nodes".';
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
  if (readsField(document, 'assetId') !== (asset !== undefined)) {
    const message = asset
      ? 'Nothing reads the asset. Give its node "queryFieldName: assetId".'
      : 'Say which argument holds the assetId, as in "asset: customer".';
    faults.push({ path: asset ? ['asset'] : [], message });
  }
  return faults;
}
