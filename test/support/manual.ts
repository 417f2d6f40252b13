/** Reads the manual's Markdown, for the tests that hold it to the program. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const FENCE = /^( *)```(\w*)[^\n]*\n(.*?)^\1```/gms;

export interface CodeBlock {
  /** The page and the line, as in `docs/rules.md:12`. */
  readonly place: string;
  readonly language: string;
  readonly text: string;
}

export interface Page {
  /** From the root of the repository. */
  readonly path: string;
  readonly blocks: CodeBlock[];
  /** The page without its code blocks. */
  readonly prose: string;
}

export function readPage(path: string): Page {
  const markdown = readFileSync(join(ROOT, path), 'utf8');
  const blocks = Array.from(
    markdown.matchAll(FENCE),
    ({ 2: language = '', 3: text = '', index }) => ({
      place: `${path}:${markdown.slice(0, index).split('\n').length}`,
      language,
      text,
    }),
  );
  return { path, blocks, prose: markdown.replace(FENCE, '') };
}

export function readPagesIn(folder: string): Page[] {
  return readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => readPage(join(folder, name)));
}

export const MANUAL = [readPage('README.md'), ...readPagesIn('docs')];
