import { readFileSync } from 'node:fs';

const manifest = readFileSync(new URL('../../../package.json', import.meta.url), 'utf8');

// The cast holds because npm refuses to pack a manifest that has no version.
export const VERSION = (JSON.parse(manifest) as { version: string }).version;
