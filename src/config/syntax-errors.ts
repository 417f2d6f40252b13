import type { ErrorCode } from 'yaml';

const QUOTE_IT = 'Put the value in quotes.';
const CHECK_INDENTATION = 'Check the indentation, and quote a value that contains ": ".';

/** The parser's own messages quote the source, where there may be a secret. */
const MESSAGES: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE:
    'In double quotes a backslash starts an escape. Double it, or in YAML use single quotes.',
  BAD_INDENT: 'The indentation is off here, or a bracket before it is not closed.',
  BAD_SCALAR_START: `A bare value cannot start with this character. ${QUOTE_IT}`,
  BLOCK_AS_IMPLICIT_KEY: `A mapping cannot start here. ${CHECK_INDENTATION}`,
  BLOCK_IN_FLOW: 'Inside brackets, entries are separated by commas. One may be missing here.',
  DUPLICATE_KEY: 'This key appears twice in one mapping. Merge the two, or remove one.',
  MISSING_CHAR: 'A closing quote, a bracket, a comma, a colon or a space is missing near here.',
  MULTILINE_IMPLICIT_KEY: 'A key runs over several lines. Is a colon or a space after it missing?',
  MULTIPLE_DOCS: 'A second YAML document starts here. Remove the "---".',
  NON_STRING_KEY: 'A key must be plain text. Quote a value that starts with a bracket.',
  TAB_AS_INDENT: 'YAML does not allow tabs for indentation. Use spaces.',
  TAG_RESOLVE_FAILED: `YAML reads a leading "!" as a tag. ${QUOTE_IT}`,
};

/** Slips that the line itself shows, and that the parser would blame on something else. */
const COMMON_MISTAKES: readonly (readonly [RegExp, string])[] = [
  [/^\s*```/, 'This is a Markdown code fence. Remove it, and the one that closes it.'],
  [/^\s*\/[/*]/, 'This kind of comment is not allowed. Start a comment with "#".'],
  [/(^ *|[:-])[\u00a0\u202f\u3000]/, 'This line has a no-break or wide space. Type a plain one.'],
  [/[[{,][^"'[{,]*\$\{/, 'Inside brackets, a value with ${NAME} in it needs quotes.'],
];

export function describeYamlError(code: ErrorCode, line: string): string {
  return (
    COMMON_MISTAKES.find(([pattern]) => pattern.test(line))?.[1] ??
    MESSAGES[code] ??
    'This is not valid YAML or JSON. Check the indentation and the quotes.'
  );
}
