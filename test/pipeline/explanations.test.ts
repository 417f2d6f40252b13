import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import type { Call } from '../../src/enforcement/call.js';
import { callOf, openEnforcement, toolCall, USER } from '../support/enforcement.js';

const DENY_IN_DOUBT = 'When in doubt, a deny rule applies.';
const USE_ABSOLUTE = 'Repeat the call with an absolute path.';
const KEYS = join(tmpdir(), 'mcpfw-keys');
const KEY = join(KEYS, 'id_rsa');
const quote = JSON.stringify;

function policyOf(decision: string, ...conditions: object[]) {
  const rules = [{ name: 'it', [decision]: { and: conditions } }];
  return { policy: { default: decision === 'allow' ? 'deny' : 'allow', rules } };
}

/** What the agent is told, and the sentences that the record keeps. */
async function refuse(settings: object, call: Call) {
  const { authorize, records } = openEnforcement(settings);
  const message = await authorize(call).then(
    () => 'allowed',
    (error: Error) => error.message,
  );
  return { message, detail: records().at(-1)?.detail, reasons: records().at(-1)?.reasons };
}

async function detailOf(decision: string, key: string, matcher: unknown, args: object) {
  const settings = policyOf(decision, { [`mcp_argument/${key}`]: matcher });
  const { message, detail } = await refuse(settings, toolCall('read', args));
  const advice = detail?.includes('is a relative path') ? USE_ABSOLUTE : 'Do not retry';
  expect(message).toContain(` ${detail} ${advice}`);
  return detail;
}

describe('a refusal by a deny rule', () => {
  it('names the conditions that matched with their values, and keeps its reason codes', async () => {
    const within = ['~/.aws', KEYS];
    const settings = policyOf('deny', { mcp_tool: 'read' }, { 'mcp_argument/path': { within } });
    const { message, detail, reasons } = await refuse(settings, toolCall('read', { path: KEY }));

    expect(detail).toBe(
      `The rule matched because the tool is "read", and the argument path is ${quote(KEY)}, which is within ${quote(KEYS)}.`,
    );
    expect(message).toContain(`was refused by the rule "it". ${detail} Do not retry`);
    expect(reasons).toEqual(['mcp-argument-ok', 'mcp-tool-ok']);
  });

  it.each<[unknown, unknown, string]>([
    [{ contains: 'DROP' }, 'DROP TABLE a', '"DROP TABLE a", which contains "DROP"'],
    [{ glob: ['/a/**', '/b/**'] }, '/b/c', '"/b/c", which matches "/b/**"'],
    [{ gt: 5, lte: 9 }, 7, '7, which is above 5 and is at most 9'],
    [{ matches: '^r.$' }, 'rm', `"rm", which matches the rule's regular expression`],
    [{ in: ['ann@a.example', 'b'] }, 'b', '"b", which the rule lists'],
    [{ not_in: ['ann@a.example'] }, 'b', '"b", which the rule does not list'],
    [{ exists: true }, { b: 1 }, 'an object'],
    [{ exists: false }, undefined, 'not given'],
    [{ contains: 'x' }, 'x\n"y"', '"x\\n\\"y\\"", which contains "x"'],
    [{ contains: 'x' }, 'x '.repeat(200), `"${'x '.repeat(80)}…", which contains "x"`],
    [{ contains: 'x' }, 'x'.repeat(5000), 'a text of 5000 characters, which contains "x"'],
  ])('explains %j', async (matcher, a, words) => {
    expect(await detailOf('deny', 'a', matcher, { a })).toBe(
      `The rule matched because the argument a is ${words}.`,
    );
  });

  it('names only the branch that decided, also under a negation', async () => {
    const outside = { not: [{ 'mcp_argument/path': { within: '~/work' } }] };
    const settings = policyOf('deny', { or: [{ mcp_tool: 'other' }, outside] });
    expect((await refuse(settings, toolCall('read', { path: KEY }))).detail).toBe(
      `The rule matched because the argument path is ${quote(KEY)}, which is not within "~/work".`,
    );
  });

  it('does not name the users that a rule lists', async () => {
    const settings = {
      identity: { email: 'dev@a.example' },
      ...policyOf('deny', { not: [{ email: { in: ['ann@a.example'] } }] }),
    };
    expect((await refuse(settings, toolCall('read'))).detail).toBe(
      `The rule matched because the user's email address does not match its "email" condition.`,
    );
  });

  it('tells a server nothing about the conditions', async () => {
    const call = callOf('sampling/createMessage', {}, { from: 'server' });
    const { message, detail } = await refuse(policyOf('deny', { agent: 'coder' }), call);
    expect(detail).toBe('The rule matched because the agent is "coder".');
    expect(message).not.toContain('coder');
  });

  it('masks a secret before it cuts the value, and a line of a private key', async () => {
    const token = `ghp_${'a1B2c3'.repeat(6)}`;
    const a = `${'x '.repeat(70)}${token}`;
    const detail = await detailOf('deny', 'a', { contains: 'x' }, { a });
    expect(detail).toContain('x [secret]"');

    const line = 'MIIEvQIBADANBgkqhkiG9w0BAQEFAASCBKcwggSjAgEAAoIBAQC7VJTUt9Us8cKj';
    const [begin, end] = ['BEGIN', 'END'].map((word) => `-----${word} PRIVATE KEY-----`);
    const ofKey = await detailOf('deny', 'a.1', { exists: true }, { a: [begin, line, end] });
    expect(ofKey).toBe('The rule matched because the argument a.1 is "[secret]".');
  });

  it('does not blame the size of a call that only the explanation has no budget for', async () => {
    const a = `${'a'.repeat(5_000_000)}b`;
    expect(await detailOf('deny', 'a', { matches: 'b$' }, { a })).toBe(
      'The rule matched because its "mcp_argument/a" condition holds.',
    );
  });
});

describe('a value in doubt', () => {
  const URLS = 'is a URL that servers can read in several ways';
  it.each<[string, unknown, object, string]>([
    ['a', { within: KEYS }, { a: '.' }, '".", which is a relative path, and the firewall cannot'],
    ['a', { within: KEYS }, { a: '/a\0' }, 'is a path that the firewall cannot resolve'],
    ['a', { within: '$project' }, { a: KEY }, 'the agent has no project folder'],
    ['a', { gt: 5 }, { a: '1' }, '"1", which has the wrong type: the rule expects a number'],
    ['a', true, { a: 'yes' }, 'has the wrong type: the rule expects true or false'],
    ['a', { contains: 'x' }, { a: ['y'] }, 'is a list, which has the wrong type'],
    ['a', 1, { a: 2 ** 60 }, 'is too large a number to compare exactly'],
    ['a.*', 'x', { a: 'y' }, 'the argument a is "y", where the rule expects a list'],
    ['a.b', 'x', { a: 1 }, 'the argument a is 1, where the rule expects an object'],
    ['a', 'x', { A: 'y' }, 'spells the argument a in another case'],
    ['a', { host: 'a.example' }, { a: 'https://b@c.example' }, 'not a URL with one clear host'],
    ['a', { glob: 'https://a.example/x/*' }, { a: 'https://a.example/y/..%2fx/1' }, URLS],
    ['a', { glob: '*.env' }, { a: '/b/c.env' }, 'matches "*.env" in only some of its spellings'],
  ])('says which doubt: %s %j of %j', async (key, matcher, args, words) => {
    const detail = await detailOf('deny', key, matcher, args);
    expect(detail).toContain(words);
    expect(detail).toContain(DENY_IN_DOUBT);
  });

  it("says that a tool's name has another Unicode form", async () => {
    const { detail } = await refuse(
      policyOf('deny', { mcp_tool: 'caf\u00e9' }),
      toolCall('cafe\u0301'),
    );
    expect(detail).toContain(`which matches in only one of its Unicode forms. ${DENY_IN_DOUBT}`);
  });

  it.skipIf(process.platform === 'win32')('does not say where a link leads', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'mcpfw-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    symlinkSync(KEY, join(folder, 'link'));
    const detail = await detailOf('deny', 'a', { within: KEYS }, { a: join(folder, 'link') });
    expect(detail).toContain(`may or may not be within ${quote(KEYS)}`);
    expect(detail).not.toContain('id_rsa');
  });
});

describe('a list with one item that decides', () => {
  it('is explained by that item alone, with no doubt', async () => {
    const paths = [join(tmpdir(), 'notes'), KEY];
    expect(await detailOf('deny', 'paths.*', { within: KEYS }, { paths })).toBe(
      `The rule matched because the argument paths.1 is ${quote(KEY)}, which is within ${quote(KEYS)}.`,
    );
    expect(await detailOf('allow', 'a.*', { lt: 5 }, { a: [1, 7] })).toBe(
      'The rule "it" does not allow it because the argument a.1 is 7, which is not below 5.',
    );
  });
});

describe('the advice for a relative path', () => {
  const inKeys = { 'mcp_argument/a.*': { within: KEYS } };
  it.each<[string, object, string[], boolean]>([
    ['it is the only cause', inKeys, ['b'], true],
    ['it may be outside a folder', { not: [inKeys] }, [KEY, 'b'], true],
    ['another path is denied', inKeys, ['b', KEY], false],
    ['another condition denies the call', { or: [inKeys, { mcp_tool: 'read' }] }, ['b'], false],
    ['it is a URL', inKeys, ['https://a.example/b'], false],
    ['the project is in doubt', { 'mcp_argument/a.*': { within: '$project' } }, [KEY], false],
  ])('depends on whether an absolute path can help: %s', async (_, condition, a, canHelp) => {
    const { message } = await refuse(policyOf('deny', condition), toolCall('read', { a }));
    expect(message).toContain(canHelp ? USE_ABSOLUTE : 'Do not retry');
    expect(message).not.toContain(canHelp ? 'Do not retry' : USE_ABSOLUTE);
  });
});

describe('a refusal by the default', () => {
  it('says why an allow rule for that tool did not apply', async () => {
    expect(await detailOf('allow', 'a', { lt: 10 }, { a: 10 })).toBe(
      'The rule "it" does not allow it because the argument a is 10, which is not below 10.',
    );
    expect(await detailOf('allow', 'a', { within: KEYS }, { a: 'b' })).toMatch(
      /is a relative path.* When in doubt, an allow rule does not apply\.$/,
    );
  });

  it('says nothing of the rules for other tools', async () => {
    const settings = policyOf('allow', { mcp_tool: 'other' }, { 'mcp_argument/a': 1 });
    const { message, detail } = await refuse(settings, toolCall('read'));
    expect(message).toContain('the default is deny. Do not retry');
    expect(detail).toBeNull();
  });
});

describe('an approval request', () => {
  const settings = policyOf('ask', { 'mcp_argument/a': { gt: 5 } });
  const WHY = 'The rule matched because the argument a is 7, which is above 5.';

  async function ask() {
    const opened = openEnforcement(settings);
    const { approvals } = opened.enforcement;
    const outcome = opened.authorize(toolCall('pay', { a: 7 })).catch(() => undefined);
    await vi.waitUntil(() => approvals.inbox.items.length > 0);
    return { ...opened, approvals, outcome, item: approvals.inbox.items[0]! };
  }

  it('says why it is asked, and so does the record of its refusal', async () => {
    const { approvals, item, outcome, records } = await ask();
    expect(item.request.explanation).toBe(WHY);
    await approvals.answer(item.id, { decision: 'deny' }, USER);
    await outcome;
    expect(records().findLast(({ kind }) => kind === 'call')?.detail).toBe(WHY);
  });

  it('is not explained when a standing grant answers it', async () => {
    const { approvals, item, outcome, authorize, enforcement } = await ask();
    await approvals.answer(item.id, { decision: 'allow', scope: 'always' }, USER);
    await outcome;
    const mask = vi.spyOn(enforcement.redactor, 'mask');
    await authorize(toolCall('pay', { a: 7 }));
    expect(mask).toHaveBeenCalledWith('pay');
    expect(mask).not.toHaveBeenCalledWith(WHY);
  });
});
