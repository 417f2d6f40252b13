/** A command as a line to paste into a POSIX shell or, on Windows, into cmd or PowerShell. */
export function quoteShellCommand(words: readonly string[], platform = process.platform): string {
  return words.map(platform === 'win32' ? quoteForWindows : quoteForPosix).join(' ');
}

function quoteForPosix(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/**
 * Words are names and paths, which on Windows cannot hold a double quote. PowerShell swallows a
 * bare `--` when the command is a script, as npm's wrappers are.
 */
function quoteForWindows(word: string): string {
  return word !== '--' && /^[\w=:./\\-]+$/.test(word) ? word : `"${word}"`;
}
