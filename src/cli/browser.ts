/** Opens a URL in the person's browser, with no shell between. A failure is not worth stopping for. */
export async function openBrowser(url: string): Promise<void> {
  const { default: open } = await import('open');
  await open(url).then(
    (child) => child.on('error', () => undefined),
    () => undefined,
  );
}
