import type { ListedApproval } from '../../src/control/api.js';
import { truncateText, toPrintableLine } from '../../src/platform/notifications/text.js';

/** How much text a menu or a notification is certain to show, in characters and in lines. */
export interface TextLimits {
  readonly width: number;
  readonly lines: number;
}

interface ApprovalSummary {
  readonly title: string;
  readonly lines: string[];
  /** Whether this shows the whole call exactly. Allow is offered only if it does. */
  readonly isComplete: boolean;
}

/**
 * Text that a system may not draw faithfully: wide or right-to-left scripts, runs of spaces, and
 * the `&` and `...` that menus rewrite. JSON escapes count too, since they hide their character.
 */
const UNRELIABLY_DRAWN = /[^ -~\u00c0-\u017f]| {2}|&|\.{3}|\\u/;

export function summarizeApproval(approval: ListedApproval, limits: TextLimits): ApprovalSummary {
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
  const lines = [...facts, ...payload].flatMap((text) => wrap(text, limits));
  const fits = lines.length <= limits.lines && title.length <= limits.width;
  return {
    title: truncateText(toPrintableLine(title), limits.width),
    lines: lines.length > limits.lines ? [...lines.slice(0, limits.lines - 1), '…'] : lines,
    // Only the window can show a guard's warning and the calls that led to it.
    isComplete: isExact && fits && findings.length === 0,
  };
}

/** Never breaks a line beside a space, because the space would then be invisible. */
function wrap(text: string, { width, lines }: TextLimits): string[] {
  const shown = toPrintableLine(truncateText(text, width * lines + 1));
  const line = new RegExp(`.{0,${width - 1}}\\S(?! )|.{1,${width}}`, 'gu');
  return shown.match(line) ?? [];
}
