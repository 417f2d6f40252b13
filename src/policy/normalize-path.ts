/** A URL's scheme and host, or a drive. No `..` leads above it. */
const ORIGIN = /^([a-z][\w+.-]+:\/\/[^/]*|[a-z]:(?=\/))?/i;

/** Resolves `.`, `..` and `//` in a path or URL from its text alone, as a server would. */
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

/** Decodes printable ASCII such as `%2e`. Spaces and other characters stay escaped, as in rules. */
function decodeAscii(path: string): string {
  return path.replace(/%(2[1-9a-f]|[3-6][\da-f]|7[\da-e])/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
}
