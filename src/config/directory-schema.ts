/** `directory:`, which says where the exports are and how their records refer to each other. */
import { z } from 'zod';
import { textOrNumber } from '../policy/matchers.js';
import { addZodFinding } from '../policy/syntax/findings.js';
import {
  eitherSchema,
  isMapping,
  nullAsEmpty,
  oneOf,
  oneOrMore,
  strictMapping,
} from '../policy/syntax/shapes.js';
import { didYouMean } from '../policy/syntax/suggest.js';
import { durationSchema } from './value-schemas.js';

const file = z.string().regex(/\.(csv|tsv|json|jsonl|ndjson)$/i, {
  error: 'Expected a file that ends in .csv, .tsv, .json, .jsonl or .ndjson.',
});

const fileFormatKeys = {
  /** The dotted path of the list of records in a JSON file. */
  records: textOrNumber.optional(),
  encoding: z
    .string()
    .refine(isEncoding, { error: 'Expected an encoding such as windows-1252.' })
    .optional(),
  may_be_empty: z.boolean().optional(),
};

const entityMapping = strictMapping({
  file,
  ...fileFormatKeys,
  /** Whether a CSV file writes one and a half as 1.5 or as 1,5. */
  decimal: oneOf(['point', 'comma']).optional(),
  id: textOrNumber.default('id'),
  /** Further attributes that name an entity, such as an email address. */
  keys: oneOrMore(textOrNumber).default([]),
  /** Maps a snippet's name for an attribute, such as a UUID, to the export's name for it. */
  attributes: nullAsEmpty(z.record(z.string(), textOrNumber), {}),
});

const fileOnly = file.transform((only) => entityMapping.parse({ file: only }));
const entity = eitherSchema(fileOnly, entityMapping, isMapping);

const relationship = strictMapping({
  name: textOrNumber,
  from: textOrNumber,
  to: textOrNumber,
  /** The attribute that names the `to` entity, on the `from` entity or on a record in `file`. */
  to_key: textOrNumber,
  file: file.optional(),
  ...fileFormatKeys,
  from_key: textOrNumber.optional(),
  /** Whether an empty key means "no such relationship". Otherwise it is indeterminate. */
  key_may_be_empty: z.boolean().optional(),
}).refine((written) => (written.file === undefined) === (written.from_key === undefined), {
  error: 'A relationship with a file of its own needs both "file" and "from_key".',
});

export const directorySchema = strictMapping({
  /** In milliseconds. */
  max_age: durationSchema.optional(),
  entities: z.record(z.string(), entity).refine((all) => Object.keys(all).length > 0, {
    error: 'Name at least one entity, as in "User: users.csv".',
  }),
  relationships: nullAsEmpty(z.array(relationship), []),
}).transform((directory, context) => {
  const types = Object.keys(directory.entities);
  directory.relationships.forEach((written, index) => {
    for (const end of ['from', 'to'] as const) {
      if (!types.includes(written[end])) {
        const message = `There is no such entity. ${didYouMean(written[end], types)}`;
        addZodFinding(context, { path: ['relationships', index, end], message });
      }
    }
  });
  return directory;
});

export type DirectoryConfig = z.output<typeof directorySchema>;
export type DirectoryEntityConfig = z.output<typeof entityMapping>;
export type DirectoryRelationshipConfig = z.output<typeof relationship>;

function isEncoding(label: string): boolean {
  try {
    new TextDecoder(label);
    return true;
  } catch {
    return false;
  }
}
