import type { ListedApproval } from '../../src/control/api.js';
import { summarizeApproval, type TextLimits } from './approval-summary.js';
import { answerApprovalCommand, REVIEW_COMMAND, type DesktopCommand } from './commands.js';
import type { DaemonSnapshot } from './watch-daemon.js';

/** An item with neither a command nor a submenu is only text. */
export interface TrayMenuItem {
  readonly label: string;
  readonly command?: DesktopCommand;
  readonly submenu?: TrayMenuEntry[];
  readonly isChecked?: boolean;
}
export type TrayMenuEntry = TrayMenuItem | 'separator';

/** Absent when the app runs from a source checkout. */
export interface InstalledAppState {
  readonly startsAtLogin: boolean;
}

const MENU_TEXT_LIMITS: TextLimits = { width: 60, lines: 8 };
const MAX_LISTED = 8;

export function describeDaemonState({ status, approvals, consents }: DaemonSnapshot): string {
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

export function buildTrayMenu(
  snapshot: DaemonSnapshot,
  installed?: InstalledAppState,
): TrayMenuEntry[] {
  const { status, approvals, consents } = snapshot;
  const entries: TrayMenuEntry[] = [{ label: describeDaemonState(snapshot) }];
  // Oldest first, so that an arrival never takes another call's place.
  entries.push(...approvals.slice(0, MAX_LISTED).map(approvalItem));
  if (approvals.length > MAX_LISTED) {
    entries.push({ ...REVIEW_COMMAND, label: `${approvals.length - MAX_LISTED} more…` });
  }
  entries.push(
    ...consents.map(({ id }) => ({ ...REVIEW_COMMAND, label: `Review the sign-in ${id}…` })),
  );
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

/** Offers no permanent grant. Only the window does. */
function approvalItem(approval: ListedApproval): TrayMenuItem {
  const { id } = approval;
  const { title, lines, isComplete } = summarizeApproval(approval, MENU_TEXT_LIMITS);
  const via = 'tray';
  const allowing = [
    answerApprovalCommand('Allow once', id, { decision: 'allow', scope: 'once', via }),
    ...(approval.isGrantable
      ? [
          answerApprovalCommand('Allow this tool for 15 minutes', id, {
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
      REVIEW_COMMAND,
      ...(isComplete ? allowing : []),
      answerApprovalCommand('Deny', id, { decision: 'deny', via }),
    ],
  };
}

/** On every system, a single `&` marks an access key and is not drawn. */
function asLabel(text: string): string {
  return text.replaceAll('&', '&&');
}
