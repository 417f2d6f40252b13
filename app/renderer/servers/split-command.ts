const WORD = /(?:"[^"]*"|'[^']*'|[^\s"']+)+/g;
const QUOTED = /"([^"]*)"|'([^']*)'/g;

/** Splits at spaces outside quotes. No shell runs it, and a backslash is a Windows path's own. */
export function splitCommandLine(line: string): string[] {
  if (/["']/.test(line.replace(QUOTED, ''))) {
    throw new Error('The command has a quote that is not closed.');
  }
  return (line.match(WORD) ?? []).map((word) => word.replace(QUOTED, '$1$2'));
}
