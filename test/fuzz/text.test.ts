import { posix } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { splitCommandLine } from '../../app/renderer/servers/split-command.js';
import {
  toValidJson,
  jsonToPlainText,
  splitAtJsonStrings,
} from '../../src/platform/json/json-text.js';
import { toSearchTerms } from '../../src/audit/search/terms.js';
import { parseDuration, parseTimeOrAge } from '../../src/cli/time.js';
import {
  dateCriterion,
  dayOfWeekCriterion,
  timeOfDayCriterion,
} from '../../src/policy/criteria/time.js';
import { coerceToTime, coerceToNumber } from '../../src/policy/directory/compare.js';
import type { PolicyFacts } from '../../src/policy/facts.js';
import { normalizePath } from '../../src/policy/normalize-path.js';
import { globSchema } from '../../src/policy/patterns.js';
import { awkwardText, damaged, madeOf, seeded } from '../support/fuzz.js';

const MINUTE_MS = 60_000;
const time = fc.integer({ min: 0, max: 4_000_000_000_000 });

describe('a glob', () => {
  /** Each piece, with the expression that the manual's words for it come to. */
  const PIECES = new Map([
    ['a', 'a'],
    ['.', '\\.'],
    ['/', '/'],
    ['?', '[^/]'],
    ['a*', 'a[^/]*'],
    ['a**b', 'a.*b'],
    ['\\*', '\\*'],
    ['[a-b]', '[ab]'],
    ['[!a]', '[^a/]'],
    ['[!-a]', '[^a/-]'],
    ['[^b]', '[^b/]'],
    ['{a,b/}', '(a|b/)'],
    ['{,{a,\\,}}', '(|a|,)'],
  ]);

  it('fits what the manual says it does', () => {
    const pieces = fc.array(fc.constantFrom(...PIECES.keys()), { minLength: 1, maxLength: 2 });
    const values = fc.array(madeOf([...'ab/.*,-0A\n😀'], 3), { minLength: 60, maxLength: 60 });
    const property = fc.property(pieces, values, (parts, texts) => {
      const expression = new RegExp(`^${parts.map((part) => PIECES.get(part)).join('')}$`, 'su');
      const fits = globSchema.parse(parts.join(''));
      expect(texts.filter(fits)).toEqual(texts.filter((text) => expression.test(text)));
    });
    fc.assert(property, seeded(150));
  });

  it('with every character escaped fits that text alone', () => {
    const property = fc.property(awkwardText.filter(Boolean), awkwardText, (text, other) => {
      const fits = globSchema.parse(text.replace(/./gsu, '\\$&'));
      expect([fits(text), fits(other)]).toEqual([true, other === text]);
    });
    fc.assert(property, seeded());
  });
});

describe('a tidied path', () => {
  it('is what Node makes of it', () => {
    const property = fc.property(madeOf(['/', '\\', '.', '..', 'a', '%2e']), (path) => {
      const normal = posix.normalize(path.replaceAll('\\', '/')).replace(/(?<=.)\/$/, '');
      expect(normalizePath(path) || '.').toBe(normal);
    });
    fc.assert(property, seeded());
  });

  it('in a URL is what a URL parser makes of it', () => {
    const segment = fc.constantFrom('a', '.', '..', '%2e', '.%2E', '...');
    const property = fc.property(fc.array(segment, { minLength: 1 }), (segments) => {
      const url = `https://a.example/${segments.join('/')}`;
      expect(normalizePath(url).replace(/\/$/, '')).toBe(new URL(url).href.replace(/\/$/, ''));
    });
    fc.assert(property, seeded());
  });
});

describe('a time', () => {
  const at = (moment: number) => ({ time: moment }) as PolicyFacts;
  const twoDigits = (number: number) => String(number).padStart(2, '0');

  it('in any zone is the same moment to commands, rules and the directory', () => {
    const property = fc.property(time, fc.integer({ min: -720, max: 840 }), (moment, offset) => {
      const zone = `${twoDigits(Math.trunc(Math.abs(offset) / 60))}:${twoDigits(Math.abs(offset) % 60)}`;
      const wall = new Date(moment + offset * MINUTE_MS).toISOString();
      const text = wall.replace('Z', (offset < 0 ? '-' : '+') + zone);
      const { matches } = dateCriterion.parse({ after: text, timezone: 'UTC' });
      expect(parseTimeOrAge(text, 'start', 0)).toBe(moment);
      expect(coerceToTime(text)?.time).toBe(moment);
      expect([matches(at(moment - 1)), matches(at(moment))]).toEqual([false, true]);
    });
    fc.assert(property, seeded(100));
  });

  it('on a day that the calendar lacks is refused by all three', () => {
    const property = fc.property(fc.nat(8), fc.nat(13), fc.nat(32), (year, month, day) => {
      const text = `${2020 + year}-${twoDigits(month)}-${twoDigits(day)}`;
      const isReal = new Date(Date.UTC(2020 + year, month - 1, day)).toISOString().startsWith(text);
      expect(parseTimeOrAge(text, 'start', 0) !== undefined).toBe(isReal);
      expect(coerceToTime(text) !== undefined).toBe(isReal);
      expect(dateCriterion.safeParse({ after: text }).success).toBe(isReal);
    });
    fc.assert(property, seeded());
  });

  it('of day, on either clock, and a range of weekdays, match as Date says', () => {
    const DAYS = ['sun', 'Monday', 'tue', 'WED', 'thurs', 'fri', 'sat'];
    const property = fc.property(time, fc.nat(1439), fc.nat(6), fc.nat(6), (now, edge, a, b) => {
      const [hour, minute] = [Math.floor(edge / 60), twoDigits(edge % 60)];
      const clocks = [
        `${hour}:${minute}`,
        `${hour % 12 || 12}:${minute}${hour < 12 ? 'am' : ' PM'}`,
      ];
      for (const after of clocks) {
        const { matches } = timeOfDayCriterion.parse({ after, timezone: 'UTC' });
        expect(matches(at(now))).toBe(Math.floor(now / MINUTE_MS) % 1440 >= edge);
      }
      const day = new Date(now).getUTCDay();
      const { matches } = dayOfWeekCriterion.parse({
        is: `${DAYS[a]}-${DAYS[b]}`,
        timezone: 'UTC',
      });
      expect(matches(at(now))).toBe(a <= b ? day >= a && day <= b : day >= a || day <= b);
    });
    fc.assert(property, seeded(100));
  });

  it('that is damaged is nothing, or a moment that Date can hold', () => {
    const sound = fc.constantFrom('90s', '1.5h', '14000000w', '2026-03-01T09:00:00+01:00');
    const property = fc.property(damaged(sound), (text) => {
      expect(parseDuration(text) ?? 0).toSatisfy(Number.isSafeInteger);
      expect(new Date(parseTimeOrAge(text, 'end', 0) ?? 0).getTime()).not.toBeNaN();
      expect(coerceToTime(text)?.wall ?? 0).not.toBeNaN();
    });
    fc.assert(property, seeded(600));
  });

  it('span is its amount times its unit', () => {
    const unit = fc.constantFrom(['s', 1] as const, ['m', 60] as const, ['w', 604_800] as const);
    const property = fc.property(fc.nat(100_000), unit, (tenths, [letter, seconds]) => {
      expect(parseDuration(`${tenths / 10}${letter}`)).toBe(tenths * seconds * 100);
    });
    fc.assert(property, seeded());
  });
});

describe("a directory's number", () => {
  it('is what JSON.parse reads, unless that has lost digits', () => {
    const property = fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), (number) => {
      const text = JSON.stringify(number);
      const isExact = Math.abs(number) <= Number.MAX_SAFE_INTEGER;
      expect(coerceToNumber(text)).toBe(isExact ? JSON.parse(text) : undefined);
      expect(coerceToNumber(`0x${text}`) ?? coerceToNumber(`${text} `)).toBeUndefined();
    });
    fc.assert(property, seeded());
  });
});

describe("the log's text", () => {
  it('splits into pieces that join again, and reads each string as JSON.parse does', () => {
    const property = fc.property(fc.array(awkwardText), awkwardText, (texts, noise) => {
      const json = JSON.stringify(texts);
      expect([...splitAtJsonStrings(json + noise)].join('')).toBe(json + noise);
      expect(jsonToPlainText(json)).toBe(` ${texts.join(' ')} `);
      expect(() => JSON.parse(toValidJson(json + noise))).not.toThrow();
    });
    fc.assert(property, seeded());
  });

  it("gives terms with none of FTS5's syntax, and the same ones for a word wherever it stands", () => {
    const property = fc.property(awkwardText, awkwardText, (one, other) => {
      expect(toSearchTerms(one).join(' ')).toMatch(/^[a-z\d \P{ASCII}]*$/u);
      expect(toSearchTerms(`${one} ${other}`)).toEqual([
        ...toSearchTerms(one),
        ...toSearchTerms(other),
      ]);
    });
    fc.assert(property, seeded());
  });
});

describe('a command that is typed into the window', () => {
  it('splits into the words that were quoted, and is refused with a quote left open', () => {
    const quote = (word: string) =>
      /^[^\s"']+$/.test(word) ? word : `"${word.replaceAll('"', `"'"'"`)}"`;
    const property = fc.property(fc.array(awkwardText), (words) => {
      const line = words.map(quote).join(' \t');
      expect(splitCommandLine(line)).toEqual(words);
      expect(() => splitCommandLine(`${line} '`)).toThrow('not closed');
    });
    fc.assert(property, seeded());
  });
});
