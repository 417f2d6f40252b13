import { createInterface } from 'node:readline';

/** An agent's shell has no terminal. This does not stop a determined one, and makes it deliberate. */
export function requireTerminal(what: string): void {
  if (!process.stdin.isTTY) {
    throw new Error(
      `Only a person may ${what}, so this needs a terminal. Or use the window: mcp-firewall ui`,
    );
  }
}

/** Anything but a yes is a no, the end of input too. */
export function askYesNo(question: string): Promise<boolean> {
  if (!process.stdin.isTTY) {
    throw new Error('Nothing was changed: there is no terminal to ask at. To go ahead, add --yes.');
  }
  const lines = createInterface({ input: process.stdin, output: process.stdout });
  return new Promise<boolean>((resolve) => {
    lines.once('close', () => resolve(false));
    lines.question(`\n${question} [y/N] `, (answer) => resolve(/^y(es)?$/i.test(answer.trim())));
  }).finally(() => lines.close());
}

/** Opens a URL in the person's browser. A failure is not worth stopping for. */
export async function openBrowser(url: string): Promise<void> {
  const { default: open } = await import('open');
  await open(inert(url)).then(
    (child) => child.on('error', () => undefined),
    () => undefined,
  );
}

/**
 * A server chooses the URL of its sign-in page. On Windows and WSL, `open` puts it between double
 * quotes in a PowerShell command, where `$(...)` would be run.
 */
function inert(url: string): string {
  return new URL(url).href.replace(/[$`"]/g, encodeURIComponent);
}
