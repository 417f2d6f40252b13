import type { ListedApproval } from '../../src/control/api.js';
import { truncateText, toPrintableLine } from '../../src/platform/notifications/text.js';

/** How much a menu or a notification shows for certain, in characters and in lines. */
export interface TextLimits {
  readonly width: number;
  readonly lines: number;
}

export interface ApprovalSummary {
  readonly title: string;
  readonly lines: string[];
  /** Whether a person who reads this has seen all of the call, exactly. Only then may they allow. */
  readonly isComplete: boolean;
}

/**
 * What a system may not draw as it is: scripts that are wide or run from the right, runs of spaces,
 * and the `&` and `...` that menus rewrite. A JSON escape hides what it stands for.
 */
const UNRELIABLY_DRAWN = /[^ -~\u00c0-\u017f]| {2}|&|\.{3}|\\u/;

export function summarizeApproval(approval: ListedApproval, room: TextLimits): ApprovalSummary {
  const { agent, agentVerified, project, server, from, method, tool, findings } = approval;
  const who = agentVerified ? agent : `${agent} (unverified)`;
  const title = `${server}: ${tool ?? method}`;
  const facts = [
    ...new Set(findings.map(({ guard }) => `Warning from guards.${guard}`)),
    from === 'agent' ? `From ${who}` : `From the server, to ${who}`,
    ...(project === null ? [] : [`In ${project}`]),
  ];
  const payload = [approval.arguments, approval.otherParams].filter((text) => text !== null);

  const isExact =
    !approval.isCut && ![title, ...facts, ...payload].some((text) => UNRELIABLY_DRAWN.test(text));
  const lines = [...facts, ...payload].flatMap((text) => wrap(text, room));
  const fits = lines.length <= room.lines && title.length <= room.width;
  return {
    title: truncateText(toPrintableLine(title), room.width),
    lines: lines.length > room.lines ? [...lines.slice(0, room.lines - 1), '…'] : lines,
    // What a guard says, and the calls that led to it, need the window.
    isComplete: isExact && fits && findings.length === 0,
  };
}

/** A line never breaks beside a space, which nobody would see there. */
function wrap(text: string, { width, lines }: TextLimits): string[] {
  const shown = toPrintableLine(truncateText(text, width * lines + 1));
  const line = new RegExp(`.{0,${width - 1}}\\S(?! )|.{1,${width}}`, 'gu');
  return shown.match(line) ?? [];
}
