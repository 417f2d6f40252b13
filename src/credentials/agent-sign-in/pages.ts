/** The pages of an agent's sign-in. They hold no credential and have no controls. */
import { Hono } from 'hono';
import { safeHtml, untrustedHtml, type SafeHtml } from '../../audit/reports/html/safe-html.js';
import type { Config } from '../../config/schema.js';
import type { PendingConsent } from './consents.js';

const STYLE = `
:root { color-scheme: light dark; --muted: light-dark(#5b6270, #a0a7b4); --fill: light-dark(#eceef2, #25282e); }
body { display: grid; place-items: center; min-height: 100vh; margin: 0; background: light-dark(#f7f8fa, #15161a); color: light-dark(#1a1d23, #e9ebef); font: 15px/1.5 system-ui, sans-serif; }
main { box-sizing: border-box; width: min(30rem, 100vw - 2rem); padding: 2rem; border: 1px solid light-dark(#e4e6eb, #2b2e35); border-radius: 12px; background: light-dark(#fff, #1a1c20); text-align: center; overflow: clip; overflow-wrap: anywhere; }
h1 { margin: 0.25rem 0 1rem; font-size: 1.35rem; }
p { margin: 0.75rem 0 0; }
code { padding: 0.15em 0.4em; border-radius: 4px; background: var(--fill); font: 0.85em ui-monospace, Menlo, Consolas, monospace; white-space: nowrap; user-select: all; }
.code { margin: 1.25rem 0; padding: 0.75rem; border-radius: 8px; background: var(--fill); font: 600 1.9rem ui-monospace, Menlo, Consolas, monospace; letter-spacing: 0.1em; }
.muted { color: var(--muted); font-size: 0.9rem; }
`;

/** The request returns when the user has answered. If it fails, the page reloads after a pause. */
const SCRIPT = `
fetch(location.pathname + '/answered').then(
  () => location.reload(),
  () => setTimeout(() => location.reload(), 2000),
);
`;

export function signInAssetRoutes(): Hono {
  const app = new Hono();
  app.get('/oauth/page.css', (context) => context.body(STYLE, 200, { 'content-type': 'text/css' }));
  app.get('/oauth/wait.js', (context) =>
    context.body(SCRIPT, 200, { 'content-type': 'text/javascript' }),
  );
  return app;
}

export function renderConsentPage({ id, signIn }: PendingConsent, { approvals }: Config): string {
  const target = signIn.server === undefined ? 'your servers' : safeHtml`<b>${signIn.server}</b>`;
  const inTerminal = safeHtml`<br>or <code>mcp-firewall agents allow ${id}</code>`;
  return page(
    'Waiting for your answer',
    safeHtml`<p>An agent that calls itself <b>${untrustedHtml(signIn.client)}</b> asks to use ${target}.
Allow it in the firewall's window, if that shows the same code.</p>
<p class="code">${id}</p>
<p class="muted">No window? Run <code>mcp-firewall ui</code>${approvals.terminal && inTerminal}</p>
<p class="muted">This page moves on when you have answered.</p>
<script src="/oauth/wait.js"></script>
<noscript><meta http-equiv="refresh" content="3"></noscript>`,
  );
}

export function renderNoticePage(title: string, text: string): string {
  return page(title, safeHtml`<p>${text}</p>`);
}

function page(title: string, content: SafeHtml): string {
  return safeHtml`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<link rel="stylesheet" href="/oauth/page.css">
<main>
<div class="muted">MCP Firewall</div>
<h1>${title}</h1>
${content}
</main>
</html>`.text;
}
