import { createInterface } from 'node:readline';

/** An agent's shell has no terminal. This stops accidents, but not an agent that fakes one. */
export function requireTerminal(what: string): void {
  if (!process.stdin.isTTY) {
    throw new Error(
      `Only the user may ${what}, so this needs a terminal. Run it in one, or use the window: mcp-firewall ui`,
    );
  }
}

/** Any answer but "y" or "yes" means no, and so does the end of input. */
export function askYesNo(question: string): Promise<boolean> {
  if (!process.stdin.isTTY) {
    throw new Error(
      'Nothing was changed: there is no terminal to ask for confirmation in. To go ahead, add --yes.',
    );
  }
  const lines = createInterface({ input: process.stdin, output: process.stdout });
  return new Promise<boolean>((resolve) => {
    lines.once('close', () => resolve(false));
    lines.question(`\n${question} [y/N] `, (answer) => resolve(/^y(es)?$/i.test(answer.trim())));
  }).finally(() => lines.close());
}

/** Opens a URL in the user's browser. A failure is ignored, since the caller has printed the URL. */
export async function openBrowser(url: string): Promise<void> {
  const { default: open } = await import('open');
  await open(escapeForPowerShell(url)).then(
    (child) => child.on('error', () => undefined),
    () => undefined,
  );
}

/**
 * A server chooses the URL of its sign-in page. On Windows and WSL, `open` puts it between double
 * quotes in a PowerShell command, where `$(...)` would be run.
 */
function escapeForPowerShell(url: string): string {
  return new URL(url).href.replace(/[$`"]/g, encodeURIComponent);
}
