/** The costliest JSON that fits the default limits, and some that does not. */
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const MEBIBYTE = 1024 * 1024;
const MARGIN = 2000;
const NEW_KEYS = 100_000 - MARGIN;

export const REQUEST_ROOM = { bytes: 32 * MEBIBYTE - MARGIN, values: 250_000 - MARGIN };
export const RESPONSE_ROOM = { bytes: 64 * MEBIBYTE - MARGIN, values: 1_000_000 - MARGIN };

const joined = (length, item) => Array.from({ length }, (_, index) => item(index)).join(',');
const list = (length, item) => `[${joined(length, item)}]`;
const filled = (unit, bytes) => unit.repeat(Math.floor(bytes / Buffer.byteLength(unit)));
const stringOf =
  (unit) =>
  ({ bytes }) =>
    `"${filled(unit, bytes)}"`;
/** A string that is unlike the others, and takes `bytes` with its punctuation. */
const word = (index, bytes) =>
  `"${`-${index.toString(36)}`.padStart(Math.floor(bytes) - 3, 'some ')}"`;
const missingPaths = (count) =>
  list(count, (index) => JSON.stringify(join(tmpdir(), 'missing', `${index}`, 'a', 'b', 'c')));

/** Each gives the text of one value, for the room that it may take. */
export const SHAPES = {
  'one string': stringOf('some words '),
  'one string, not ASCII': stringOf('words 漢 '),
  'escaped quotes': stringOf('\\"'),
  'escaped backslashes': stringOf('\\\\'),
  'escaped code points': stringOf('\\u0041\\u6f22'),
  'white space': ({ bytes }) => `[${filled(' ', bytes)}]`,
  'one number': ({ bytes }) => filled('1', bytes),
  'empty objects': ({ values }) => list(values, () => '{}'),
  'short strings': ({ values }) => list(values, (index) => word(index, 10)),
  'strings, to both limits': ({ values, bytes }) =>
    list(values, (index) => word(index, bytes / values)),
  'escaped strings': ({ values }) => list(values, (index) => `"\\n\\u0041${index}"`),
  'rows of a table': ({ values }) =>
    list(values / 10, (row) => `{${joined(9, (column) => `"column${column}":"cell ${row}"`)}}`),
  'many keys': () => `{${joined(NEW_KEYS, (index) => `"key${index}":0`)}}`,
  'wide objects': ({ values }) =>
    list(
      Math.floor(values / 128),
      (row) => `{${joined(127, (key) => `"key${row % 770}-${key}":0`)}}`,
    ),
  'long keys': ({ bytes }) =>
    `{${joined(Math.floor(bytes / 16_002), (index) => `${word(index, 16_000)}:0`)}}`,
  'longest keys': ({ bytes }) => `{${joined(16, (index) => `${word(index, bytes / 16 - 2)}:0`)}}`,
  'deep nesting': ({ values }) =>
    list(Math.floor(values / 501), () => `${'{"a":'.repeat(500)}0${'}'.repeat(500)}`),
  'a string, deeply nested': ({ bytes }) =>
    `${'{"b":0,"a":'.repeat(500)}"${filled('some \\"words\\" ', bytes - 6000)}"${'}'.repeat(500)}`,
  'starts of private keys': stringOf('-----BEGIN PRIVATE KEY-----\\n'),
  'starts of tokens': stringOf('sk-eyJ.ghp_ AKIA://a:'),
  'colour codes': stringOf('\\u001b[0mghp_'),
  'one long word': stringOf('eyJa'),
  ellipses: stringOf('…'),
};

/** For an argument that a rule tests with `within`. */
export const PATH_SHAPES = {
  '1,000 missing paths': () => missingPaths(1000),
  'missing paths, to the limit': ({ values }) => missingPaths(values),
  'one long path': ({ bytes }) => `["/${filled('a/', bytes)}"]`,
};

const nestedSchema = (depth, values) =>
  `[{"name":"t","inputSchema":${'['.repeat(depth)}${list(values, () => '{}')}${']'.repeat(depth)}}]`;

/** For the tools that a server lists, which have lower limits. */
export const LIST_SHAPES = {
  '10,000 tools': () =>
    list(10_000, (index) => `{"name":"t${index}","description":${word(index, 750)}}`),
  'a long description': () =>
    `[{"name":"t","description":${stringOf('some words ')({ bytes: 8_000_000 - MARGIN })}}]`,
  'a large schema': () =>
    `[{"name":"t","inputSchema":{"enum":${SHAPES['rows of a table'](REQUEST_ROOM)}}}]`,
  'a deep schema': () => nestedSchema(26, REQUEST_ROOM.values),
  'a deeper schema': () => nestedSchema(58, REQUEST_ROOM.values / 2),
};

export const REFUSED_SHAPES = {
  'too many values': ({ bytes }) => `[${filled('{},', bytes)}{}]`,
  'too many keys': ({ values }) => `{${joined(values, (index) => `"key${index}":0`)}}`,
  'too many long keys': ({ bytes }) =>
    `{${joined(Math.floor(bytes / 17_002), (index) => `${word(index, 17_000)}:0`)}}`,
  'not JSON': ({ bytes }) => `[${filled('1 ', bytes)}]`,
};
