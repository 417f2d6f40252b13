import { csv } from './csv.js';
import type { Format } from './format.js';
import { html } from './html.js';
import { jsonl } from './jsonl.js';
import { pomerium } from './pomerium.js';

export const FORMATS = { csv, jsonl, html, pomerium } satisfies Record<string, Format>;

export type FormatName = keyof typeof FORMATS;

// `Object.keys` forgets which keys they are.
export const FORMAT_NAMES = Object.keys(FORMATS) as FormatName[];
