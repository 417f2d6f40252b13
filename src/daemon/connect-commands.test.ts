import { execSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { quoteShellCommand } from './connect-commands.js';

test.skipIf(process.platform === 'win32')('a POSIX shell reads back the very words', () => {
  const words = ['plain', '', 'two words', "it's", '$HOME', '*', '~', 'a\\b', '"', 'é'];
  const printed = execSync(quoteShellCommand(['printf', '%s\\n', ...words]), { encoding: 'utf8' });
  expect(printed).toBe(`${words.join('\n')}\n`);
});

test('quotes a Windows path only where it needs it, and always the separator', () => {
  const words = ['claude', '--', 'C:\\Program Files\\nodejs\\node.exe', 'C:\\fw\\main.js'];
  expect(quoteShellCommand(words, 'win32')).toBe(
    'claude "--" "C:\\Program Files\\nodejs\\node.exe" C:\\fw\\main.js',
  );
});
