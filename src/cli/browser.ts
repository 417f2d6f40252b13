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
