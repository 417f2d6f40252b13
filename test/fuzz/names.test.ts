/** The small languages in which a config, a command or an agent names something. */
import { Command, InvalidArgumentError } from 'commander';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { serverEntryFromArgs } from '../../src/cli/servers.js';
import { registerCommand as registerVerify } from '../../src/cli/verify.js';
import { retentionSchema } from '../../src/config/audit-schema.js';
import { durationSchema } from '../../src/config/value-schemas.js';
import { valueInRow } from '../../src/enforcement/directory/table.js';
import type { HomePaths } from '../../src/platform/home/home.js';
import { argumentPathSchema, testArgumentAtPath } from '../../src/policy/criteria/mcp-argument.js';
import type { HttpResponder } from '../../src/proxy/agents/http/responder.js';
import { SseEventStore } from '../../src/proxy/agents/http/session.js';
import type { BackendSet } from '../../src/proxy/aggregator/backend.js';
import { prefixTaskIds, splitPrefixedTaskId } from '../../src/proxy/aggregator/names.js';
import { BackendRouter } from '../../src/proxy/aggregator/router.js';
import { createNotification, createResponse } from '../../src/proxy/wire/message.js';
import { awkwardText, damaged, madeOf, seeded, unless } from '../support/fuzz.js';

describe('an amount in the config', () => {
  const amount = fc.integer({ min: 4, max: 40_000 }).map((quarters) => quarters / 4);
  const MILLISECONDS = { s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

  it('is its number times its unit', () => {
    const unit = fc.constantFrom(...Object.entries(MILLISECONDS));
    const size = fc.constantFrom(...Object.entries({ MB: 1e6, ' MB': 1e6, GB: 1e9 }));
    const property = fc.property(amount, unit, size, (number, [time, ms], [name, bytes]) => {
      expect(durationSchema.parse(`${number}${time}`)).toBe(number * ms);
      expect(retentionSchema.parse({ max_size: `${number}${name}` }).max_size).toBe(number * bytes);
    });
    fc.assert(property, seeded());
  });

  it('that is damaged is refused, or is still read whole', () => {
    const text = madeOf([...'019.-e, smhd'], 4).chain((start) =>
      fc.constantFrom(...'smhd').map((unit) => start + unit),
    );
    const property = fc.property(text, (written) => {
      const unit = MILLISECONDS[written.at(-1) as keyof typeof MILLISECONDS];
      const { data } = durationSchema.safeParse(written);
      if (data !== undefined) {
        expect(data).toBeGreaterThan(0);
        expect(data).toBeCloseTo(Number(written.slice(0, -1)) * unit);
      }
    });
    fc.assert(property, seeded(600));
  });
});

describe('a path into a value', () => {
  const key = fc.constantFrom('a', 'b', 'a b', 'length', 'constructor', 'é');
  const nested = (steps: (string | number)[], value: unknown) =>
    steps.reduceRight(
      (inner, step) => (typeof step === 'number' ? [...Array(step), inner] : { [step]: inner }),
      value,
    );

  it('of an argument reaches what was put there, by its index or by a star', () => {
    const steps = fc.array(fc.oneof(key, fc.nat(2)), { minLength: 1, maxLength: 4 });
    const property = fc.property(steps, (all) => {
      const starred = all.map((step) => (typeof step === 'number' ? '*' : step));
      for (const path of [all, starred].map((each) => argumentPathSchema.parse(each.join('.')))) {
        const holds = (value: string) =>
          testArgumentAtPath(nested(all, value), path, true, (found) => found === 'wanted');
        expect([holds('wanted'), holds('other')]).toEqual([true, false]);
      }
    });
    fc.assert(property, seeded());
  });

  it("of a directory's record reaches what was put there, and nothing inherited", () => {
    const steps = fc.array(key, { minLength: 1, maxLength: 3 });
    const property = fc.property(steps, fc.constantFrom('.', '__'), (all, separator) => {
      const name = all.join(separator);
      expect(valueInRow(nested(all, 'wanted') as Record<string, unknown>, name)).toBe('wanted');
      expect(valueInRow({}, name)).toBeUndefined();
    });
    fc.assert(property, seeded(100));
  });
});

describe("a command's option", () => {
  it('gives a variable or a header its value whole, and quotes none that lacks a name', () => {
    const name = fc.stringMatching(/^[A-Za-z][\w-]{0,8}$/);
    const property = fc.property(name, awkwardText, (key, value) => {
      expect(serverEntryFromArgs(['a'], { env: [`${key}=${value}`] })).toMatchObject({
        env: { [key]: value },
      });
      expect(
        serverEntryFromArgs(['https://a.example'], { header: [`${key}: ${value}`] }),
      ).toMatchObject({
        headers: { [key]: value.trimStart() },
      });
      const read = () => serverEntryFromArgs(['a'], { env: [`=hunter2${value}`] });
      expect(unless(Error, read, 'hunter2')).toBeUndefined();
    });
    fc.assert(property, seeded());
  });

  it('gives a head of the log that is written the same again, or the declared error', () => {
    const program = new Command();
    registerVerify(program, {} as HomePaths);
    const { parseArg } = program.commands[0]!.options.find(({ long }) => long === '--head')!;
    const read = (text: string) => parseArg!(text, { id: 0, hash: '' });
    const hash = fc.stringMatching(/^[\da-f]{64}$/);
    const head = fc.tuple(fc.nat(), hash).map((parts) => parts.join(':'));
    const property = fc.property(head, damaged(head), (sound, broken) => {
      expect(Object.values(read(` ${sound.toUpperCase()}\n`)).join(':')).toBe(sound);
      const found = unless(InvalidArgumentError, () => read(broken));
      if (found) {
        const [id, rest] = broken.trim().toLowerCase().split(':');
        expect(found).toEqual({ id: Number(id), hash: rest });
        expect(found.hash).toHaveLength(64);
      }
    });
    fc.assert(property, seeded());
  });
});

describe('among all servers', () => {
  it("a task's id leads back to its server, whatever that called it", () => {
    const property = fc.property(
      fc.stringMatching(/^[\w.-]{1,8}$/),
      awkwardText,
      (server, name) => {
        const own = createNotification(
          'notifications/tasks/status',
          JSON.stringify({ taskId: name }),
        );
        expect(splitPrefixedTaskId(String(prefixTaskIds(server, own).params.taskId))).toEqual({
          server,
          name,
        });
      },
    );
    fc.assert(property, seeded());
  });

  it('a resource fits a template exactly when a regular expression says so', async () => {
    const template = madeOf(['a', 'b', '/', '{x}', '{+y}'], 5);
    const property = fc.asyncProperty(template, madeOf([...'ab/'], 6), async (uriTemplate, uri) => {
      const list = createResponse('1', JSON.stringify({ resourceTemplates: [{ uriTemplate }] }));
      const lists = { get: () => list };
      const backend = { name: 'a', linkedUris: new Set(), lists, mayOffer: () => false };
      const router = new BackendRouter({
        all: [backend],
        lists: () => [],
      } as unknown as BackendSet);
      const fits = new RegExp(`^${uriTemplate.replace(/\{.*?\}/g, '.*')}$`).test(uri);
      expect(await router.locate(uri, undefined!, undefined!)).toEqual(
        fits ? { server: 'a', name: uri } : undefined,
      );
    });
    await fc.assert(property, seeded(600));
  });
});

describe('Last-Event-ID', () => {
  function recorder() {
    const events: { text: string; id: string }[] = [];
    const event = (text: string, id: string) => events.push({ text, id });
    const responder = {
      isOpen: true,
      event,
      end() {},
      startStream() {},
    } as unknown as HttpResponder;
    return { events, responder };
  }

  it('resumes its own stream after that event, and none with other text around it', () => {
    const owners = fc.array(fc.nat(11), { minLength: 1, maxLength: 40, size: 'max' });
    const stray = fc.constantFrom('x', ' ', '-1', '\n');
    const property = fc.property(owners, fc.nat(), stray, (all, place, more) => {
      const log = new SseEventStore();
      const [first, second] = [recorder(), recorder()];
      const streams = Array.from({ length: 12 }, () => log.open(first.responder));
      all.forEach((owner, index) => streams[owner]!.send(String(index)));
      const seen = place % all.length;
      const { id } = first.events[seen]!;
      expect(log.resume(id + more, second.responder)).toBeUndefined();
      log.resume(id, second.responder);
      expect(second.events).toEqual(
        first.events.filter((_, index) => index > seen && all[index] === all[seen]),
      );
    });
    fc.assert(property, seeded(100));
  });
});
