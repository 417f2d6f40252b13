/** Drops the error of `JSON.parse`, whose message would quote the text and any secret in it. */
export function parseJsonOrUndefined(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
