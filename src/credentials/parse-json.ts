/** Nothing for text that is not JSON. The error of `JSON.parse` would quote it, secrets and all. */
export function parseJsonOrUndefined(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
