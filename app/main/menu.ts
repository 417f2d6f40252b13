import type { Approval } from '../../src/control/api.js';
import { answerChoice, REVIEW, type Command } from './commands.js';
import type { Snapshot } from './follow.js';
import { summarize, type Room } from './summary.js';

/** An item with neither a command nor a submenu is only text. */
export interface Item {
  readonly label: string;
  readonly command?: Command;
  readonly submenu?: Entry[];
  readonly isChecked?: boolean;
}
export type Entry = Item | 'separator';

/** What only the installed app has. */
export interface Installed {
  readonly startsAtLogin: boolean;
}

const ROOM: Room = { width: 60, lines: 8 };
const MAX_LISTED = 8;

export function stateInWords({ status, approvals, consents }: Snapshot): string {
  if (!status) {
    return 'The firewall is not running';
  }
  if (status.isBlocked) {
    return 'Every call is blocked';
  }
  if (approvals.length === 0) {
    return consents.length === 0 ? 'The firewall is running' : 'An agent asks to sign in';
  }
  return approvals.length === 1 ? '1 call is waiting' : `${approvals.length} calls are waiting`;
}

export function trayMenu(snapshot: Snapshot, installed?: Installed): Entry[] {
  const { status, approvals, consents } = snapshot;
  const entries: Entry[] = [{ label: stateInWords(snapshot) }];
  // Oldest first, so that an arrival never takes another call's place.
  entries.push(...approvals.slice(0, MAX_LISTED).map(approvalItem));
  if (approvals.length > MAX_LISTED) {
    entries.push({ ...REVIEW, label: `${approvals.length - MAX_LISTED} more…` });
  }
  entries.push(...consents.map(({ id }) => ({ ...REVIEW, label: `Review the sign-in ${id}…` })));
  entries.push('separator');
  if (status) {
    const { isBlocked } = status;
    entries.push(
      { label: 'Open MCP Firewall', command: { kind: 'open' } },
      {
        label: 'Block everything',
        isChecked: isBlocked,
        command: { kind: 'block', isBlocked: !isBlocked },
      },
    );
  } else {
    entries.push({ label: 'Start the firewall', command: { kind: 'start-daemon' } });
  }
  if (installed) {
    const { startsAtLogin } = installed;
    entries.push(
      'separator',
      {
        label: 'Start at login',
        isChecked: startsAtLogin,
        command: { kind: 'start-at-login', isOn: !startsAtLogin },
      },
      { label: 'Install the mcp-firewall command', command: { kind: 'install-command' } },
    );
  }
  const quit = status ? 'Quit (the firewall keeps running)' : 'Quit';
  return [...entries, 'separator', { label: quit, command: { kind: 'quit' } }];
}

/** Grants that do not expire are left to the window. */
function approvalItem(approval: Approval): Item {
  const { id } = approval;
  const { title, lines, isWhole } = summarize(approval, ROOM);
  const via = 'tray';
  const allowing = [
    answerChoice('Allow once', id, { decision: 'allow', scope: 'once', via }),
    ...(approval.isGrantable
      ? [
          answerChoice('Allow this tool for 15 minutes', id, {
            decision: 'allow',
            scope: '15m',
            via,
          }),
        ]
      : []),
  ];
  return {
    label: asLabel(title),
    submenu: [
      ...lines.map((line) => ({ label: asLabel(line) })),
      'separator',
      REVIEW,
      ...(isWhole ? allowing : []),
      answerChoice('Deny', id, { decision: 'deny', via }),
    ],
  };
}

/** On every system, a single `&` marks an access key and is not drawn. */
function asLabel(text: string): string {
  return text.replaceAll('&', '&&');
}
