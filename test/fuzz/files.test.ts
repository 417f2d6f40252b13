import { stringify as toCsv } from 'csv-stringify/sync';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { decodeConfigText, encodeConfigText } from '../../src/config/encoding.js';
import { ConfigError } from '../../src/config/error.js';
import { parseConfig } from '../../src/config/load.js';
import { YamlSource } from '../../src/config/source.js';
import { appendYamlItem, deleteYamlEntry, insertYamlEntry } from '../../src/config/splice.js';
import {
  expandVariables,
  hasValidVariables,
  secretReferencesIn,
} from '../../src/config/variables.js';
import * as keychain from '../../src/credentials/keychain/chunked-entries.js';
import { DirectoryFileError } from '../../src/enforcement/directory/files.js';
import { readDirectoryTable } from '../../src/enforcement/directory/read-table.js';
import { jsoncFormat } from '../../src/setup/formats/jsonc.js';
import { tomlFormat } from '../../src/setup/formats/toml.js';
import { awkwardText, damaged, madeOf, seeded, unless } from '../support/fuzz.js';

const name = fc.constantFrom('a', 'b', 'c', 'a.b', 'a b', '1', 'true');
const plain = { noNullPrototype: true, maxKeys: 3 };
const entry = fc.dictionary(
  name,
  fc.oneof(awkwardText, fc.nat(), fc.array(awkwardText, { maxLength: 2 })),
  { ...plain, minKeys: 1 },
);
const servers = fc.dictionary(name, entry, plain);

function without(object: object, key: string): object {
  return Object.fromEntries(Object.entries(object).filter(([other]) => other !== key));
}

describe('a config file', () => {
  it('is read back in every encoding as it was written', () => {
    const format = fc.record({
      encoding: fc.constantFrom('utf-8', 'utf-16le', 'utf-16be'),
      hasByteOrderMark: fc.boolean(),
      lineEnding: fc.constantFrom('\n', '\r\n', '\r'),
    });
    const text = madeOf([...'a: \t\né😀\u0100\ufffd\u2028']).map((rest) => `a:\n${rest}`);
    const property = fc.property(fc.record({ text, format }), (decoded) => {
      expect(decodeConfigText('file', encodeConfigText(decoded))).toEqual(decoded);
    });
    fc.assert(property, seeded());
  });

  it('of any bytes is refused, or has no character that was not in it', () => {
    const bytes = fc.array(fc.constantFrom(0, 10, 13, 97, 0xc3, 0xa9, 0xd8, 0xdc, 0xfe, 0xff));
    const property = fc.property(bytes, (each) => {
      const decoded = unless(ConfigError, () => decodeConfigText('file', Buffer.from(each)));
      expect(decoded?.text ?? '').not.toMatch(/[\0\r\ufffd]/);
    });
    fc.assert(property, seeded(600));
  });

  it('that is damaged loads, or is refused with a line that it has', () => {
    const sound = stringify({
      servers: { a: { command: 'a', args: ['${A:-b}'] }, b: { url: 'https://b.example/mcp' } },
      limits: { connect_seconds: 1 },
      policy: {
        rules: [
          { name: 'a', deny: { or: [{ 'mcp_argument/a.*': { glob: '**/{a,b}' } }] } },
          {
            name: 'b',
            ask: { and: [{ day_of_week: 'mon-fri' }, { time_of_day: { after: '9am' } }] },
          },
        ],
      },
    });
    const property = fc.property(damaged(fc.constant(sound)), (text) => {
      try {
        expect(parseConfig('file', text).config.servers.size).toBeLessThanOrEqual(3);
      } catch (error) {
        expect(error).toBeInstanceOf(ConfigError);
        const line = (error as ConfigError).problems[0]?.position?.line;
        expect(line).toBeLessThanOrEqual(text.split('\n').length);
      }
    });
    fc.assert(property, seeded(120));
  });

  it('gains and loses an entry as its value would, in any layout, and keeps its comments', () => {
    const layout = fc.constantFrom<(value: object) => string>(
      (value) => stringify(value),
      (value) => stringify(value, { indent: 4, indentSeq: false }),
      (value) => stringify(value, { collectionStyle: 'flow' }),
      (value) => JSON.stringify(value),
      (value) => JSON.stringify(value, null, 2),
    );
    const property = fc.property(servers, layout, name, entry, (known, write, key, added) => {
      const value = { list: [1], servers: known, port: 1 };
      const source = new YamlSource('file', `# top\n${write(value)}\n# end\n`);
      fc.pre(JSON.stringify(parse(source.text)) === JSON.stringify(value));
      const isKnown = key in known;
      const text = isKnown
        ? deleteYamlEntry(source, ['servers'], key)
        : insertYamlEntry(source, ['servers'], key, added);
      const after = parse(text);
      const expected = isKnown ? without(known, key) : { ...known, [key]: added };
      expect({ ...after, servers: after.servers ?? {} }).toEqual({ ...value, servers: expected });
      expect(text).toMatch(/^# top\n.*# end\n$/s);
      expect(parse(appendYamlItem(source, ['list'], added)!)).toEqual({
        ...value,
        list: [1, added],
      });
    });
    fc.assert(property, seeded(150));
  });
});

describe('a variable', () => {
  const text = madeOf(['$', '{', '}', '${', 'A', ':-', 'secret:', '${A}', '${secret:A}', '$&']);

  it('is filled in once, with its value as it is, and not where it is escaped', () => {
    const property = fc.property(text, text, (literal, value) => {
      const escaped = literal.replaceAll('${', () => '$${');
      const written = `${escaped} \${A} \${secret:b}`;
      expect(secretReferencesIn(written)).toEqual(['b']);
      expect(expandVariables(written, { A: value }, new Map([['b', value]]))).toBe(
        `${literal} ${value} ${value}`,
      );
    });
    fc.assert(property, seeded());
  });

  it('can be filled in exactly when the config took it for valid', () => {
    const property = fc.property(text, (written) => {
      const names = written.match(/\w+/g) ?? [];
      const environment = Object.fromEntries(names.map((each) => [each, 'x']));
      const secrets = new Map(secretReferencesIn(written).map((each) => [each, 'x']));
      const expand = expect(() => expandVariables(written, environment, secrets));
      (hasValidVariables(written) ? expand.not : expand).toThrow();
    });
    fc.assert(property, seeded());
  });
});

describe("an agent's own config", () => {
  const pairs = (fields: object, prefix = '') =>
    Object.entries(fields).map(([key, value]) => `${prefix}${tomlFormat.show(key, value)}`);
  const commented = (lines: string[]) => lines.map((line) => `${line} # note\n`).join('');
  const inJson = (fields: object) => JSON.stringify({ s: fields, z: 1 }, null, '\t');
  const jsonLayouts = [
    (fields: object) => JSON.stringify({ s: fields, z: 1 }),
    (fields: object) => inJson(fields).replaceAll('\n', '\r\n'),
    (fields: object) => inJson(fields).replaceAll('\n', ' // note\n'),
    (fields: object) => inJson(fields).replace(/\n(?=\t*[}\]])/g, ' /* note */,\n'),
  ];
  const tomlLayouts = [
    (fields: object) => `z = 1\n[s]\n${commented(pairs(fields))}`,
    (fields: object) => `${commented(pairs(fields, 's.'))}z = 1`.replaceAll('\n', '\r\n'),
    (fields: object) => `s = { ${pairs(fields).join(', ')} } # note\nz = 1\n`,
  ];

  describe.each([
    { title: 'JSONC', format: jsoncFormat, layouts: jsonLayouts },
    { title: 'TOML', format: tomlFormat, layouts: tomlLayouts },
  ])('in $title', ({ format, layouts }) => {
    const layout = fc.constantFrom(...layouts);

    it('is edited as its value would be, and keeps every comment', () => {
      const value = fc.oneof(awkwardText, entry);
      const property = fc.property(entry, layout, name, value, (fields, write, key, added) => {
        const text = write(fields);
        const set = format.set(text, ['s'], key, added);
        const removed = format.remove(text, ['s'], key);
        expect(format.parse('file', set)).toEqual({ s: { ...fields, [key]: added }, z: 1 });
        expect({ s: {}, ...format.parse('file', removed) }).toEqual({
          s: without(fields, key),
          z: 1,
        });
        for (const edited of [set, removed]) {
          expect(edited.split('note')).toHaveLength(text.split('note').length);
        }
      });
      fc.assert(property, seeded(200));
    });

    it('has each of its keys as its own or is refused, and changes no other object', () => {
      const key = fc.constantFrom('a', '__proto__', 'constructor', 'prototype', 'toString');
      const keys = fc.array(key, { minLength: 1, maxLength: 3 });
      const property = fc.property(keys, layout, fc.boolean(), (path, write, isInList) => {
        const inner = path.reduceRight<object>((value, step) => ({ [step]: value }), { stray: 1 });
        const fields = isInList ? { list: [inner] } : inner;
        const read = unless(ConfigError, () => format.parse('file', write(fields)));
        // Taken away at once, so that a failure here does not spread to other tests.
        const isSpread = 'stray' in {};
        Reflect.deleteProperty(Object.prototype, 'stray');
        expect(isSpread).toBe(false);
        expect(JSON.stringify(read?.s)).toBe(
          path.includes('__proto__') ? undefined : JSON.stringify(fields),
        );
      });
      fc.assert(property, seeded(100));
    });

    it('is an object or the declared error when it is damaged', () => {
      const text = fc.tuple(entry, layout).map(([fields, write]) => write(fields));
      const property = fc.property(damaged(text), (each) => {
        expect(unless(ConfigError, () => format.parse('file', each)) ?? {}).toBeTypeOf('object');
      });
      fc.assert(property, seeded());
    });
  });
});

describe("a key of Codex's config", () => {
  it('that is "__proto__" is refused with its line, however it is spelled', () => {
    const key = fc.constantFrom('__proto__', '"__proto__"', "'__proto__'", '"\\u005f_proto__"');
    const line = fc.constantFrom('[K]', '[a.K]', '[[K.a]]', 'K.b = 1', 'b = [{ K.a = 1 }]');
    const property = fc.property(key, line, (spelled, form) => {
      const text = `z = 1\n${form.replace('K', spelled)}\n`;
      expect(() => tomlFormat.parse('file', text)).toThrow(
        /^file:2:\d+: "__proto__" cannot be a key/,
      );
    });
    fc.assert(property, seeded(50));
  });
});

describe("a directory's export", () => {
  const cell = madeOf([...'a,;|\t"\né😀', '\r\n'], 5).map((text) => `x${text}x`);
  const rows = fc.array(fc.record({ id: cell, team: cell }, { noNullPrototype: true }), {
    minLength: 1,
    maxLength: 4,
  });
  const exported = fc
    .tuple(rows, fc.constantFrom(...',;|\t'), fc.constantFrom('\n', '\r\n'), fc.boolean())
    .chain(([all, delimiter, ending, quoted]) => {
      const options = { header: true, delimiter, record_delimiter: ending, quoted_match: /[\r\n]/ };
      return fc.constantFrom(
        { all, file: 'a.csv', text: toCsv(all, { ...options, quoted }) },
        { all, file: 'a.json', text: JSON.stringify(all) },
        { all, file: 'a.jsonl', text: all.map((row) => JSON.stringify(row)).join(ending) },
      );
    });

  it('gives the rows that were written, in every format and encoding', async () => {
    const encoding = fc.constantFrom('utf8', 'utf16le');
    const property = fc.asyncProperty(exported, encoding, async ({ all, file, text }, code) => {
      expect((await readDirectoryTable({ file }, Buffer.from(`\ufeff${text}`, code))).rows).toEqual(
        all,
      );
    });
    await fc.assert(property, seeded(200));
  });

  it('gives rows or the declared error when it is damaged', async () => {
    const broken = exported.chain(({ file, text }) =>
      fc.tuple(fc.constant(file), damaged(fc.constant(text))),
    );
    const property = fc.asyncProperty(broken, async ([file, text]) => {
      await readDirectoryTable({ file }, Buffer.from(text)).then(
        (table) => expect(table.rows).not.toHaveLength(0),
        (error: unknown) => expect(error).toBeInstanceOf(DirectoryFileError),
      );
    });
    await fc.assert(property, seeded());
  });
});

describe('a value in the keychain', () => {
  it('is stored in items that every system takes, and is read back whole or not at all', () => {
    const start = fc.constantFrom('', 'mcp-firewall:', 'mcp-firewall:1:');
    const property = fc.property(start, awkwardText, fc.nat(900), (mark, text, times) => {
      const value = mark + text.repeat(times);
      const { head, parts } = keychain.splitKeychainValue(value, 'a');
      for (const item of [head, ...parts]) {
        expect(item).toMatch(/^[^\0]+$/);
        expect(Buffer.byteLength(item)).toBeLessThanOrEqual(2560);
      }
      const read = keychain.parseKeychainEntryHead(head);
      if (read.kind === 'manifest') {
        expect(keychain.joinKeychainParts(read.manifest, parts)).toBe(value);
        expect(keychain.joinKeychainParts(read.manifest, ['YWJj', ...parts])).toBeUndefined();
        expect(keychain.parseKeychainEntryHead(head.slice(0, -1 - (times % 50))).kind).toBe(
          'damaged',
        );
      } else {
        expect(read).toEqual({ kind: 'value', value });
      }
    });
    fc.assert(property, seeded());
  });
});
