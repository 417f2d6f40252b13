/** The two colours differ in lightness too, so that they can be told apart when printed in grey. */
export const REPORT_STYLESHEET = `
:root { --ink: #1b2230; --quiet: #596273; --line: #dde1e8; --allowed: #9db9e3; --refused: #b3261e; }
* { box-sizing: border-box; print-color-adjust: exact; }
html { font: 14px/1.45 system-ui, -apple-system, "Segoe UI", sans-serif; color: var(--ink); background: #fff; }
main { max-width: 62rem; margin: 3rem auto; padding: 0 1.5rem; font-variant-numeric: tabular-nums; }
h1 { margin: 0; font-size: 2rem; line-height: 1.25; }
h2 { margin: 2.4rem 0 0.7rem; font-size: 1.25rem; break-after: avoid; }
b { font-weight: 600; }
code { font: 0.9em ui-monospace, Menlo, Consolas, monospace; }
mark { padding: 0 0.2em; border: 1px solid #b58100; border-radius: 3px; background: #fff3cd; font-size: 0.8em; white-space: nowrap; }
header p, dd, figure { margin: 0; }
dd, td { overflow: hidden; overflow-wrap: anywhere; }
.quiet, .note, dt, th, figcaption { color: var(--quiet); }
.note { margin: 0.6rem 0; font-size: 0.92rem; }
.bad { color: var(--refused); }
.facts { display: grid; grid-template-columns: 5.5rem 1fr; gap: 0.2rem; margin: 1.4rem 0; }
.totals { display: grid; grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); gap: 0.8rem; }
.totals div { padding: 0.7rem 0.9rem; border: 1px solid var(--line); border-radius: 8px; }
.totals dd { font-size: 1.7rem; font-weight: 600; }
svg { display: block; width: 100%; }
svg path { stroke: var(--line); }
svg text { fill: var(--quiet); font-size: 10px; }
.allowed { fill: var(--allowed); background: var(--allowed); }
.refused { fill: var(--refused); background: var(--refused); }
figcaption { display: flex; align-items: center; gap: 0.4rem; margin-top: 0.3rem; font-size: 0.92rem; }
figcaption i { width: 0.7rem; height: 0.7rem; }
figcaption i + i { margin-left: 0.7rem; }
figcaption span { margin-left: auto; }
table { width: 100%; margin: 1.1rem 0; border-collapse: collapse; table-layout: fixed; font-size: 0.92rem; }
th, td { padding: 0.35rem 0.9rem 0.35rem 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; }
th { border-color: var(--quiet); font-weight: 600; }
.number { width: 6rem; padding-right: 0; text-align: right; }
.time { width: 11.3rem; }
.span { width: 12.5rem; }
.narrow { width: 17%; }
.wide { width: 25%; }
.bar { width: 28%; }
.bar svg { height: 0.6rem; margin-top: 0.35rem; }
tr, figure, .whole { break-inside: avoid; }
h2 + .note { break-after: avoid; }
@page {
  margin: 16mm 15mm 18mm;
  @bottom-left { content: "MCP Firewall audit report"; font: 8pt system-ui, sans-serif; color: #596273; }
  @bottom-right { content: counter(page) " of " counter(pages); font: 8pt system-ui, sans-serif; color: #596273; }
}
@media print {
  html { font-size: 8.5pt; }
  main { max-width: none; margin: 0; padding: 0; }
}
`;
