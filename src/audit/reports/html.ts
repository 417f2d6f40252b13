import { hash } from 'node:crypto';
import type { ReportFormat } from './format.js';
import { appendix, approvals, changes, profiles, refusals } from './html/lists.js';
import { activity, chain, heading } from './html/overview.js';
import { safeHtml, SafeHtml } from './html/safe-html.js';
import { REPORT_STYLESHEET } from './html/style.js';
import { ReportSummary } from './html/summary.js';

/** Should escaping ever fail, the page still runs nothing, loads nothing and sends nothing. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${hash('sha256', REPORT_STYLESHEET, 'base64')}'`,
  "base-uri 'none'",
  "form-action 'none'",
].join('; ');

/** One page for an auditor, which needs no other file. */
export const htmlReport: ReportFormat = {
  extension: 'html',
  mediaType: 'text/html',
  chainShare: 0.5,
  *write(source) {
    const summary = new ReportSummary();
    for (const record of source.records) {
      summary.add(record);
      yield '';
    }
    const verdict = yield* source.checkChain();

    yield safeHtml`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${new SafeHtml(CONTENT_SECURITY_POLICY)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>MCP Firewall audit report</title>
<style>${new SafeHtml(REPORT_STYLESHEET)}</style>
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
