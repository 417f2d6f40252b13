/** Snippets are named, versioned conditions. Linking puts them in place of their references. */
import { z } from 'zod';
import {
  conditionBlockSchema,
  nonEmptyGroups,
  type Condition,
  type ConditionBlock,
} from './condition.js';
import { isSnippetDocument, snippetDocumentSchema } from './directory/document.js';
import { compileSnippetDocument } from './directory/search.js';
import type { UncompiledPolicy } from './schema.js';
import { addZodFinding, type ConfigFinding, type ConfigPath } from './syntax/findings.js';
import { eitherSchema, hasKey, nullAsEmpty, strictMapping } from './syntax/shapes.js';
import { didYouMean } from './syntax/suggest.js';

/** A name's versions, by number. */
type Versions = Readonly<Record<string, ConditionBlock & { readonly standsAlone?: boolean }>>;
type Snippets = Readonly<Record<string, Versions>>;

const snippetName = z.string().regex(/^[A-Za-z0-9][\w.-]*$/, {
  error: 'A snippet\'s name has letters, digits, "_", "-" and ".".',
});
const versionNumber = z
  .string()
  .regex(/^[1-9]\d{0,8}$/, { error: 'A version is a whole number from 1.' });

// An empty snippet is an error: skipping it would widen an "and", and false would widen a "not".
const criteria = conditionBlockSchema.refine((block) => nonEmptyGroups(block).length > 0, {
  error: 'This snippet is empty. Give it a criterion.',
});

const fromDocument = snippetDocumentSchema.transform((document): ConditionBlock => {
  const leaf = { key: 'directory', written: document, check: compileSnippetDocument(document) };
  return { groups: [{ operator: 'and', terms: [leaf] }], document };
});

const condition = eitherSchema(criteria, fromDocument, isSnippetDocument);

const numbered = strictMapping({ versions: z.record(versionNumber, condition) }).transform(
  (written, context) => {
    for (const [number, { document }] of Object.entries(written.versions)) {
      if (String(document?.version ?? number) !== number) {
        const message =
          'This version differs from the number of its entry under "versions". Make the two equal.';
        addZodFinding(context, { path: ['versions', number, 'version'], message });
      }
    }
    return written.versions;
  },
);

const single = condition.transform((only): Versions => ({
  [only.document?.version ?? 1]: { ...only, standsAlone: true },
}));
const versions = eitherSchema(single, numbered, (input) => hasKey(input, 'versions'));

export const snippetsSchema = nullAsEmpty(z.record(snippetName, versions), {});

/** Every version of every snippet, with its `NAME@VERSION` and its path in the config. */
export function listSnippets(
  snippets: Snippets,
): { reference: string; block: ConditionBlock; path: ConfigPath }[] {
  return Object.entries(snippets).flatMap(([name, all]) =>
    Object.entries(all).map(([version, block]) => {
      return { reference: `${name}@${version}`, block, path: pathOf(name, all, version) };
    }),
  );
}

function pathOf(name: string, all: Versions, version: string): ConfigPath {
  return all[version]?.standsAlone ? ['snippets', name] : ['snippets', name, 'versions', version];
}

/** Replaces each reference by its snippet, and collects the errors. */
export class SnippetResolver {
  readonly errors: ConfigFinding[] = [];
  private readonly linked = new Map<string, ConditionBlock | 'in progress'>();

  constructor(private readonly snippets: Snippets) {
    // A snippet that no rule uses must be valid too.
    listSnippets(snippets).forEach(({ reference }) => this.resolve(reference, []));
  }

  link(source: UncompiledPolicy): UncompiledPolicy {
    const rules = source.rules.map((rule) => ({
      ...rule,
      block: this.linkBlock(rule.block, [...rule.path, rule.decision]),
    }));
    return { ...source, rules };
  }

  private linkBlock({ groups }: ConditionBlock, path: ConfigPath): ConditionBlock {
    const linkTerm = (term: Condition, termPath: ConfigPath): Condition => {
      if ('groups' in term) {
        return this.linkBlock(term, termPath);
      }
      return term.key === 'snippet'
        ? (this.resolve(String(term.written), [...termPath, 'snippet']) ?? term)
        : term;
    };
    return {
      groups: groups.map(({ operator, terms }) => ({
        operator,
        terms: terms.map((term, index) => linkTerm(term, [...path, operator, index])),
      })),
    };
  }

  /** A reference without a version means the highest one. */
  private resolve(reference: string, path: ConfigPath): ConditionBlock | undefined {
    const [name = '', wanted] = reference.split('@');
    const all = Object.hasOwn(this.snippets, name) ? this.snippets[name] : undefined;
    const version = wanted ?? Object.keys(all ?? {}).at(-1) ?? '';
    const written = all?.[version];
    const snippet = `${name}@${version}`;
    const known = this.linked.get(snippet);
    if (!written || known === 'in progress') {
      const message = written ? 'This snippet contains itself.' : this.describeMissing(name, all);
      this.errors.push({ path, message });
      return undefined;
    }
    if (known) {
      return known;
    }
    this.linked.set(snippet, 'in progress');
    const { groups } = this.linkBlock(written, pathOf(name, all, version));
    const linked = { groups, snippet, document: written.document };
    this.linked.set(snippet, linked);
    return linked;
  }

  private describeMissing(name: string, all: Versions | undefined): string {
    const names = Object.keys(this.snippets);
    if (all) {
      return `The snippet has no such version. It has: ${Object.keys(all).join(', ')}.`;
    }
    return `There is no such snippet. ${didYouMean(name, names, 'Define it under "snippets".')}`;
  }
}
