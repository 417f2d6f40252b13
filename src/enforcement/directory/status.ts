import { z } from 'zod';
import { countWithNoun } from '../../platform/plural.js';

export const directoryStatusSchema = z.object({
  state: z.enum(['loading', 'ready', 'unusable']),
  /** Why it is unusable. */
  problem: z.string().optional(),
  entities: z.array(z.object({ name: z.string(), count: z.number() })),
  /** `unsure` counts those that name a missing entity, or a key that several have. */
  relationships: z.array(z.object({ name: z.string(), count: z.number(), unsure: z.number() })),
  files: z.array(z.object({ path: z.string(), modifiedAt: z.string().nullable() })),
});

export type DirectoryStatus = z.infer<typeof directoryStatusSchema>;

/** The rest of a sentence that starts with "The directory". */
export function describeDirectoryStatus(status: DirectoryStatus): string {
  const { state, entities, relationships } = status;
  if (state !== 'ready') {
    return state === 'loading' ? 'is being read' : 'cannot be used';
  }
  const total = (parts: readonly { count: number }[]): number =>
    parts.reduce((sum, { count }) => sum + count, 0);
  return `has ${countWithNoun(total(entities), 'entity', 'entities')} and ${countWithNoun(total(relationships), 'relationship')}`;
}
