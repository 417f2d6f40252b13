const WORD = /(?:"[^"]*"|'[^']*'|[^\s"']+)+/g;
const QUOTED = /"([^"]*)"|'([^']*)'/g;

/** Splits at spaces outside quotes. A backslash escapes nothing, so that Windows paths work. */
export function splitCommandLine(line: string): string[] {
  if (/["']/.test(line.replace(QUOTED, ''))) {
    throw new Error('The command has a quote that is not closed.');
  }
  return (line.match(WORD) ?? []).map((word) => word.replace(QUOTED, '$1$2'));
}
