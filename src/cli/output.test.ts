import { expect, it, vi } from 'vitest';
import { escapeHiddenCharacters } from '../audit/hidden-characters.js';
import { truncateCell, printJsonLine, printJsonText, printTable } from './output.js';

function printed(print: () => void): string {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  try {
    print();
    return write.mock.calls.map(([text]) => text).join('');
  } finally {
    write.mockRestore();
  }
}

it('makes controls, direction changes and invisible characters visible', () => {
  expect(escapeHiddenCharacters('a\n\u001b[2J\u009b\u202e\u200b\u3164\u{e0041}\ud800')).toBe(
    'a\\n\\u001b[2J\\u009b\\u202e\\u200b\\u3164\\udb40\\udc41\\ud800',
  );
  expect(escapeHiddenCharacters('café 東京 🚀 C:\\dir')).toBe('café 東京 🚀 C:\\dir');
});

it('aligns a table by what is printed', () => {
  expect(printed(() => printTable(['A', 'B'], [['x\ty', 'z']]))).toBe('A     B\nx\\ty  z\n');
});

it('shortens a cell without splitting a character', () => {
  const cells = ['abc', 'abcd', 'ab🚀'].map((text) => truncateCell(text, 3));
  expect(cells).toEqual(['abc', 'abc…', 'ab…']);
});

it('prints JSON that is safe for a terminal and means the same', () => {
  const value = { text: '\u007f\u009b\u202e\u2028\u{e0041}\n' };
  const line = printed(() => printJsonLine(value));
  expect(line).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(line)).toEqual(value);
});

it('puts JSON text on one line without touching its numbers', () => {
  expect(printed(() => printJsonText('[\r\n\t9007199254740993]'))).toBe('[ 9007199254740993]\n');
});
