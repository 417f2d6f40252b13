/** An agent's shell has no terminal. This does not stop a determined one, and makes it deliberate. */
export function requireTerminal(what: string): void {
  if (!process.stdin.isTTY) {
    throw new Error(
      `Only a person may ${what}, so this needs a terminal. Or use the window: mcp-firewall ui`,
    );
  }
}
