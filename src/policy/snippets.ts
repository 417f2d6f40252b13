/** Named, versioned conditions, and the step that puts them where rules refer to them. */
import { z } from 'zod';
import { conditionBlockSchema, type Condition, type ConditionBlock } from './condition.js';
import { isSnippetDocument, snippetDocumentSchema } from './directory/document.js';
import { compileSnippetDocument } from './directory/search.js';
import type { PolicySource } from './schema.js';
import { addFinding, type ConfigFinding, type ConfigPath } from './syntax/findings.js';
import { isMapping, nullAsEmpty, schemaByInput, strictMapping } from './syntax/shapes.js';
import { didYouMean } from './syntax/suggest.js';

/** A name's versions, by number. */
type Versions = Readonly<Record<string, ConditionBlock & { readonly standsAlone?: boolean }>>;
export type SnippetDefinitions = Readonly<Record<string, Versions>>;

const snippetName = z.string().regex(/^[A-Za-z0-9][\w.-]*$/, {
  error: 'A snippet\'s name has letters, digits, "_", "-" and ".".',
});
const versionNumber = z
  .string()
  .regex(/^[1-9]\d{0,8}$/, { error: 'A version is a whole number from 1.' });

// To skip an empty one would widen an "and" around it, and to call it false would widen a "not".
const criteria = conditionBlockSchema.refine(
  ({ groups }) => groups.some(({ terms }) => terms.length > 0),
  {
    error: 'This snippet is empty. Give it a criterion.',
  },
);

const fromDocument = snippetDocumentSchema.transform((document): ConditionBlock => {
  const leaf = { key: 'directory', written: document, check: compileSnippetDocument(document) };
  return { groups: [{ operator: 'and', terms: [leaf] }], document };
});

const condition = schemaByInput(
  () => [criteria, fromDocument],
  (input) => (isSnippetDocument(input) ? fromDocument : criteria),
);

const numbered = strictMapping({ versions: z.record(versionNumber, condition) }).transform(
  (written, context) => {
    for (const [number, { document }] of Object.entries(written.versions)) {
      if (String(document?.version ?? number) !== number) {
        const message = 'This differs from the number that it stands under.';
        addFinding(context, { path: ['versions', number, 'version'], message });
      }
    }
    return written.versions;
  },
);

const versions = schemaByInput<Versions>(
  () => [condition, numbered],
  (input) =>
    isMapping(input) && 'versions' in input
      ? numbered
      : condition.transform((only) => ({
          [only.document?.version ?? 1]: { ...only, standsAlone: true },
        })),
);

export const snippetsSchema = nullAsEmpty(z.record(snippetName, versions), {});

export function snippetConfigPath(name: string, all: Versions, version: string): ConfigPath {
  return all[version]?.standsAlone ? ['snippets', name] : ['snippets', name, 'versions', version];
}

/** Replaces each reference by its snippet, and collects what is wrong with any. */
export class SnippetLinker {
  readonly errors: ConfigFinding[] = [];
  private readonly linked = new Map<string, ConditionBlock | 'in progress'>();

  constructor(private readonly snippets: SnippetDefinitions) {
    // One that no rule uses yet must be sound too.
    for (const [name, each] of Object.entries(snippets)) {
      Object.keys(each).forEach((version) => this.resolve(`${name}@${version}`, []));
    }
  }

  link(source: PolicySource): PolicySource {
    const rules = source.rules.map((rule) => ({
      ...rule,
      block: this.linkBlock(rule.block, [...rule.path, rule.decision]),
    }));
    return { ...source, rules };
  }

  private linkBlock({ groups }: ConditionBlock, path: ConfigPath): ConditionBlock {
    const linkTerm = (term: Condition, place: ConfigPath): Condition => {
      if ('groups' in term) {
        return this.linkBlock(term, place);
      }
      return term.key === 'snippet'
        ? (this.resolve(String(term.written), [...place, 'snippet']) ?? term)
        : term;
    };
    return {
      groups: groups.map(({ operator, terms }) => ({
        operator,
        terms: terms.map((term, index) => linkTerm(term, [...path, operator, index])),
      })),
    };
  }

  /** Without a version, the highest. */
  private resolve(reference: string, path: ConfigPath): ConditionBlock | undefined {
    const [name = '', wanted] = reference.split('@');
    const all = Object.hasOwn(this.snippets, name) ? this.snippets[name] : undefined;
    const version = wanted ?? Object.keys(all ?? {}).at(-1) ?? '';
    const written = all?.[version];
    const snippet = `${name}@${version}`;
    const known = this.linked.get(snippet);
    if (!written || known === 'in progress') {
      this.errors.push({
        path,
        message: written ? 'This snippet contains itself.' : this.missing(name, all),
      });
      return undefined;
    }
    if (known) {
      return known;
    }
    this.linked.set(snippet, 'in progress');
    const { groups } = this.linkBlock(written, snippetConfigPath(name, all, version));
    const linked = { groups, snippet, document: written.document };
    this.linked.set(snippet, linked);
    return linked;
  }

  private missing(name: string, all: Versions | undefined): string {
    const names = Object.keys(this.snippets);
    if (all) {
      return `The snippet has no such version. It has: ${Object.keys(all).join(', ')}.`;
    }
    return `There is no such snippet. ${names.length > 0 ? didYouMean(name, names) : 'Define it under "snippets".'}`;
  }
}
