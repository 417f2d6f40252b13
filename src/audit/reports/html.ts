import { hash } from 'node:crypto';
import type { Format } from './format.js';
import { markup, Markup } from './html/markup.js';
import { appendix, approvals, changes, profiles, refusals } from './html/lists.js';
import { activity, chain, heading } from './html/overview.js';
import { STYLE } from './html/style.js';
import { Summary } from './html/summary.js';

/** Should escaping ever fail, the page still runs nothing, loads nothing and sends nothing. */
const POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${hash('sha256', STYLE, 'base64')}'`,
  "base-uri 'none'",
  "form-action 'none'",
].join('; ');

/** One page for an auditor, which needs no other file. */
export const html: Format = {
  extension: 'html',
  mediaType: 'text/html',
  chainShare: 0.5,
  *write(source) {
    const summary = new Summary();
    for (const record of source.records) {
      summary.add(record);
      yield '';
    }
    const verdict = yield* source.checkChain();

    yield markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${new Markup(POLICY)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>MCP Firewall audit report</title>
<style>${new Markup(STYLE)}</style>
</head>
<body>
<main>
${heading(source, summary, verdict)}
${activity(source, summary)}
${refusals(summary)}
${approvals(summary)}
${profiles(summary)}
${changes(summary)}
${chain(verdict)}
${appendix(summary)}
</main>
</body>
</html>
`.text;
  },
};
