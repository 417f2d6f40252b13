/** `directory:`, which says where the exports are and how their records refer to each other. */
import { z } from 'zod';
import { word } from '../policy/matchers.js';
import { report } from '../policy/syntax/findings.js';
import { byForm, isMapping, mapping, oneOf, oneOrMore, orEmpty } from '../policy/syntax/shapes.js';
import { suggest } from '../policy/syntax/suggest.js';
import { duration } from './duration-schema.js';
import { locatePath } from './locate.js';

const file = z.string().regex(/\.(csv|tsv|json|jsonl|ndjson)$/i, {
  error: 'Expected a file that ends in .csv, .tsv, .json, .jsonl or .ndjson.',
});

const reading = {
  /** The key of a JSON file that holds the list, with dots between its steps. */
  records: word.optional(),
  encoding: z
    .string()
    .refine(isEncoding, { error: 'Expected an encoding such as windows-1252.' })
    .optional(),
  may_be_empty: z.boolean().optional(),
};

const entityMapping = mapping({
  file,
  ...reading,
  /** Whether a CSV file writes one and a half as 1.5 or as 1,5. */
  decimal: oneOf(['point', 'comma']).optional(),
  id: word.default('id'),
  /** Further attributes that name an entity, such as an email address. */
  keys: oneOrMore(word).default([]),
  /** The export's name for each attribute that snippets know by another, such as a UUID. */
  attributes: orEmpty(z.record(z.string(), word), {}),
});

const entity = byForm(
  () => [file, entityMapping],
  (input) =>
    isMapping(input)
      ? entityMapping
      : file.transform((only) => entityMapping.parse({ file: only })),
);

const relationship = mapping({
  name: word,
  from: word,
  to: word,
  /** The attribute that names the `to` entity: of the `from` entity, or else of a record in `file`. */
  to_key: word,
  file: file.optional(),
  ...reading,
  from_key: word.optional(),
  /** Whether an empty key means that there is no such relationship. Otherwise it is in doubt. */
  key_may_be_empty: z.boolean().optional(),
}).refine((written) => (written.file === undefined) === (written.from_key === undefined), {
  error: 'A relationship with a file of its own needs both "file" and "from_key".',
});

export const directorySchema = mapping({
  /** In milliseconds. */
  max_age: duration.optional(),
  entities: z.record(z.string(), entity).refine((all) => Object.keys(all).length > 0, {
    error: 'Name at least one entity, as in "User: users.csv".',
  }),
  relationships: orEmpty(z.array(relationship), []),
}).transform((directory, context) => {
  const types = Object.keys(directory.entities);
  directory.relationships.forEach((written, index) => {
    for (const end of ['from', 'to'] as const) {
      if (!types.includes(written[end])) {
        const message = `There is no such entity. ${suggest(written[end], types)}`;
        report(context, { path: ['relationships', index, end], message });
      }
    }
  });
  return directory;
});

export type DirectoryConfig = z.output<typeof directorySchema>;
export type EntityConfig = z.output<typeof entityMapping>;
export type RelationshipConfig = z.output<typeof relationship>;

/** Makes each path absolute. A relative one starts at `folder`. */
export function locateDirectory(
  directory: DirectoryConfig | undefined,
  folder: string,
): DirectoryConfig | undefined {
  const locate = <Part extends { file?: string }>(part: Part): Part =>
    part.file === undefined ? part : { ...part, file: locatePath(part.file, folder) };
  return (
    directory && {
      ...directory,
      entities: Object.fromEntries(
        Object.entries(directory.entities).map(([type, written]) => [type, locate(written)]),
      ),
      relationships: directory.relationships.map(locate),
    }
  );
}

function isEncoding(label: string): boolean {
  try {
    new TextDecoder(label);
    return true;
  } catch {
    return false;
  }
}
