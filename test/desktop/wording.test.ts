import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { summarizeApproval } from '../../app/main/approval-summary.js';
import { notificationContentOf } from '../../app/main/notification-content.js';
import { drawTrayIcon, trayIconStateOf } from '../../app/main/tray-icon.js';
import { buildTrayMenu, type TrayMenuEntry, type TrayMenuItem } from '../../app/main/tray-menu.js';
import {
  newlyWaitingRequests,
  NO_DAEMON_SNAPSHOT,
  type DaemonSnapshot,
} from '../../app/main/watch-daemon.js';
import type { ListedApproval, ListedConsent, DaemonStatus } from '../../src/control/api.js';

const call = (changes: Partial<ListedApproval> = {}): ListedApproval => ({
  id: 'a1',
  time: '',
  expiresAt: '',
  isHeld: true,
  agent: 'claude-code',
  agentVerified: false,
  project: '/home/dev/shop',
  server: 'files',
  from: 'agent',
  method: 'tools/call',
  tool: 'write_file',
  arguments: '{"path":"a.txt"}',
  isCut: false,
  otherParams: null,
  rules: [],
  findings: [],
  isGrantable: true,
  ...changes,
});

// The shell reads no other field.
const running = (approvals: ListedApproval[] = [], isBlocked = false): DaemonSnapshot => ({
  status: { isBlocked } as DaemonStatus,
  approvals,
  consents: [],
});
const items = (entries: TrayMenuEntry[] = []): TrayMenuItem[] =>
  entries.filter((entry) => entry !== 'separator');
const labels = (entries?: TrayMenuEntry[]): string[] => items(entries).map(({ label }) => label);
const itemOf = (approval: ListedApproval): TrayMenuItem =>
  items(buildTrayMenu(running([approval])))[1]!;

describe('the tray', () => {
  it('sends the user to the window for a sign-in, and repeats nothing that the agent chose', () => {
    const consent = {
      id: 'BCDF-GHJK',
      client: 'Chosen',
      redirectUri: 'chosen://',
    } as ListedConsent;
    const asking = { ...running(), consents: [consent] };

    expect(items(buildTrayMenu(asking)).slice(0, 2)).toEqual([
      { label: 'An agent asks to sign in' },
      { label: 'Review the sign-in BCDF-GHJK…', command: { kind: 'review' } },
    ]);
    expect(newlyWaitingRequests(running(), asking)).toEqual([consent]);
    expect(newlyWaitingRequests(asking, asking)).toEqual([]);
    expect(notificationContentOf(consent, 'darwin')).toEqual({
      title: 'An agent asks to sign in',
      body: 'Code BCDF-GHJK. Click to review.',
      buttons: [],
    });
  });

  it('shows a short call whole, and lets the user answer it', () => {
    const { label, submenu } = itemOf(call({ otherParams: '{"x":1}' }));
    expect([label, ...labels(submenu)]).toEqual([
      'files: write_file',
      'From claude-code (unverified)',
      'In /home/dev/shop',
      '{"path":"a.txt"}',
      '{"x":1}',
      'Review…',
      'Allow once',
      'Allow this tool for 15 minutes',
      'Deny',
    ]);
    expect(items(submenu).find((item) => item.label === 'Allow once')?.command).toEqual({
      kind: 'answer',
      id: 'a1',
      answer: { decision: 'allow', scope: 'once', via: 'tray' },
    });
  });

  it.each<Partial<ListedApproval>>([
    { isCut: true },
    { findings: [{ guard: 'flows', code: 'dangerous-flow', mode: 'ask', text: 'It sends.' }] },
    { arguments: `{"text":"${'x'.repeat(600)}"}` },
    { otherParams: `{"text":"${'x'.repeat(600)}"}` },
    { tool: 'x'.repeat(60) },
    { tool: 'read\u202eetirw' },
    { agent: 'a\nAllow once' },
    { project: '/home/שלום' },
    { arguments: '{"run":"\\u0072m"}' },
    { arguments: '{"run":"a(&b)"}' },
    { arguments: '{"run":"a     b"}' },
  ])('offers no way to allow what it cannot show exactly (%#)', (changes) => {
    const commands = items(itemOf(call(changes)).submenu).filter(({ command }) => command);
    expect(labels(commands)).toEqual(['Review…', 'Deny']);
    expect(labels(notificationContentOf(call(changes), 'darwin').buttons)).toEqual([
      'Review…',
      'Deny',
    ]);
  });

  it('calls a summary complete only if every character is in it, and always stays within its limits', () => {
    const text = fc.oneof(
      fc.string({ maxLength: 200, size: 'max' }),
      fc.string({ unit: 'binary' }),
    );
    fc.assert(
      fc.property(text, (args) => {
        const { lines, isComplete } = summarizeApproval(call({ arguments: args }), {
          width: 36,
          lines: 4,
        });
        expect(lines.length).toBeLessThanOrEqual(4);
        expect(
          lines.filter(
            (line) => [...line].length > 36 || /\p{C}/u.test(line.replace(/[\p{Cn}\p{Co}]/gu, '')),
          ),
        ).toEqual([]);
        expect(!isComplete || lines.slice(2).join('') === args).toBe(true);
      }),
    );
  });

  it("keeps an agent's text as text", () => {
    expect(itemOf(call({ tool: '&a\t\u202e\n' })).label).toBe('files: &&a⟨U+0009⟩⟨U+202E⟩⟨U+000A⟩');
  });

  it('says each state, and has an icon for each', () => {
    const states = [
      NO_DAEMON_SNAPSHOT,
      running(),
      running([call()]),
      running([call(), call()]),
      running([], true),
    ];
    expect(states.map((state) => labels(buildTrayMenu(state))[0])).toEqual([
      'The firewall is not running',
      'The firewall is running',
      '1 call is waiting',
      '2 calls are waiting',
      'Every call is blocked',
    ]);
    const icons = states.map((state) =>
      drawTrayIcon(trayIconStateOf(state), 16, true).toString('hex'),
    );
    expect(new Set(icons).size).toBe(states.length);
  });

  it('offers to start a daemon that is down, and to lift a block', () => {
    expect(labels(buildTrayMenu(NO_DAEMON_SNAPSHOT)).slice(1)).toEqual([
      'Start the firewall',
      'Quit',
    ]);
    expect(buildTrayMenu(running([], true))).toContainEqual({
      label: 'Block everything',
      isChecked: true,
      command: { kind: 'block', isBlocked: false },
    });
  });

  it('counts the calls that it has no room for', () => {
    expect(labels(buildTrayMenu(running(Array(30).fill(call()))))).toContain('22 more…');
  });
});

describe('a notification', () => {
  it.each(['darwin', 'win32'] as const)('has buttons on %s', (platform) => {
    expect(
      notificationContentOf(call(), platform).buttons.map(({ command }) => command),
    ).toMatchObject([
      { id: 'a1', answer: { decision: 'allow', scope: 'once', via: 'notification' } },
      { id: 'a1', answer: { decision: 'deny', via: 'notification' } },
    ]);
  });

  it('has no markup on Linux', () => {
    const { body, buttons } = notificationContentOf(call({ arguments: '"<b>&"' }), 'linux');
    expect(body).toContain('"&lt;b&gt;&amp;"');
    expect(buttons).toEqual([]);
  });

  it('is for a call that is new or repeated, and not for one that was known', () => {
    const before = running([call({ id: 'known' }), call({ id: 'again', isHeld: false })]);
    const now = running(['known', 'again', 'new'].map((id) => call({ id })));
    expect(newlyWaitingRequests(before, now).map(({ id }) => id)).toEqual(['again', 'new']);
  });
});
