/** A URL's scheme and host, or a drive. No `..` leads above it. */
const ORIGIN = /^([a-z][\w+.-]+:\/\/[^/]*|[a-z]:(?=\/))?/i;

/** A path or URL as a server would read it, from its text alone: without `.`, `..` and `//`. */
export function normalizePath(text: string): string {
  const slashed = text.replaceAll('\\', '/');
  const [origin = ''] = ORIGIN.exec(slashed) ?? [];
  const rest = slashed.slice(origin.length);
  const path = origin.includes('//') ? decodeAscii(rest) : rest;
  const root = path.startsWith('/') ? '/' : '';
  const parts: string[] = [];
  for (const part of path.split(/[\\/]/)) {
    const leadsBack = part === '..' && (parts.at(-1) ?? (root || '..')) !== '..';
    if (leadsBack) {
      parts.pop();
    } else if (part !== '.' && part !== '') {
      parts.push(part);
    }
  }
  return origin + root + parts.join('/');
}

/** `%2e` is a dot to a server. A space or an accent has to be escaped, so a rule writes it escaped. */
function decodeAscii(path: string): string {
  return path.replace(/%(2[1-9a-f]|[3-6][\da-f]|7[\da-e])/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
}
