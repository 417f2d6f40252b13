import { expect, it } from 'vitest';
import { directoryOf } from '../../../test/support/directory.js';

const CSV = 'id,name,boss\na,"Zoë, €",\nb,Bo,a\n';
const RECORDS = [
  { id: 'a', name: 'Zoë, €' },
  { id: 'b', name: 'Bo', boss: 'a' },
];
const utf16 = (text: string) => Buffer.from(`\uFEFF${text}`, 'utf16le');
const WINDOWS_1252 = Buffer.from(CSV.replace('€', '\x80'), 'latin1');

function read(file: string, content: string | Buffer | object | undefined, options: object = {}) {
  return directoryOf({
    settings: {
      entities: { User: { file, ...options } },
      relationships: [{ name: 'Boss', from: 'User', to: 'User', to_key: 'boss' }],
    },
    files: content === undefined ? {} : { [file]: content },
  });
}

it.each<[string, string, string | Buffer | object, object?]>([
  ['plain', 'a.csv', CSV],
  ['with a byte-order mark and CRLF', 'a.csv', `\uFEFF${CSV.replaceAll('\n', '\r\n')}`],
  ['with mixed line ends, and none at the end', 'a.csv', CSV.replace('\n', '\r').trim()],
  ['in UTF-16', 'a.csv', utf16(CSV)],
  ['in big-endian UTF-16', 'a.csv', utf16(CSV).swap16()],
  ['in a declared code page', 'a.csv', WINDOWS_1252, { encoding: 'windows-1252' }],
  ['marked, whatever is declared', 'a.csv', `\uFEFF${CSV}`, { encoding: 'windows-1252' }],
  ['with semicolons', 'a.csv', 'id;name;boss\na;Zoë, €;\nb;Bo;a'],
  ['with tabs', 'a.tsv', 'id\tname\tboss\na\tZoë, €\t\nb\tBo\ta\n'],
  ["with Excel's hint", 'a.csv', 'sep=|\r\nid|name|boss\r\na|Zoë, €|NULL\r\nb|Bo|a'],
  ["with PowerShell's first line", 'a.csv', `#TYPE Selected.User\r\n${CSV}`],
  ['with padding and empty rows', 'a.csv', '\nid , name,boss\n,,\n a, "Zoë, €" ,\n\nb,Bo,a,,\n'],
  ['under a title', 'a.csv', `Users; all of them\r\n\r\n${CSV}`],
  ['under padded titles', 'a.csv', `"Users, all",,\nExported:,2026-03-01,\n,,\n${CSV}`],
  ['under comments', 'a.csv', `# It's "all, id, name\n# id,name,boss\n#more\n${CSV}`],
  ['with a first column named #', 'a.csv', '#,id,name,boss\n1,a,"Zoë, €",\n2,b,Bo,a'],
  ['with a header over two lines', 'a.csv', '"x\ny",id,name,boss\n1,a,"Zoë, €",\n2,b,Bo,a'],
  ['with bare quotes', 'a.csv', 'id,name,boss,of 24"\na,"Zoë, €",,24" Screens\n\nb,Bo,a,a "b"'],
  ['with ids written as formulas', 'a.csv', 'id,name,boss\n="a","Zoë, €",\n="b",Bo,="a"'],
  ['as a list', 'a.json', RECORDS],
  ['as the one list of a reply', 'a.json', utf16(JSON.stringify({ next: null, value: RECORDS }))],
  ['deep in a reply', 'a.json', { errors: [], data: { all: RECORDS } }, { records: 'data.all' }],
  ['as lines of JSON', 'a.jsonl', RECORDS.map((each) => `${JSON.stringify(each)}\r\n`).join('\n')],
])('reads an export %s', async (_, file, content, options) => {
  const directory = await read(file, content, options);
  if ('problem' in directory) {
    expect.fail(directory.problem);
  }
  const users = directory.entities.get('User')!;
  const [a, b] = ['a', 'b'].flatMap(users.find);
  expect(users.all.map((user) => users.attribute(user, 'name'))).toEqual(['Zoë, €', 'Bo']);
  expect([...directory.relationships.get('Boss')!.outgoing.values()]).toEqual([
    [{ from: b, to: a, isCertain: true }],
  ]);
});

it.each<[string, string | Buffer | object | undefined, string]>([
  ['absent.csv', undefined, 'There is no such file.'],
  ['a.csv', '', 'The file is empty.'],
  ['a.jsonl', '\n', 'The file is empty.'],
  ['a.csv', WINDOWS_1252, 'name its code page'],
  ['a.csv', `${CSV}\0\0\0`, 'This is not text'],
  ['a.csv', `${CSV}private,x`, 'The header has 3 fields, and line 4 has 2.'],
  ['a.csv', `${CSV}c,"private`, 'A quote is misplaced or not closed by line 4.'],
  ['a.csv', `A private report\n${CSV.replace('id', 'key')}`, 'no title above the header'],
  ['a.csv', `c,private,a\n${CSV}`, 'Line 1 looks like a record, and the header is on line 2.'],
  ['a.csv', `#7,private,a\n${CSV}`, 'Line 1 looks like a record'],
  ['a.csv', `Title\n\n${CSV}private,x`, 'The header has 3 fields, and line 6 has 2.'],
  ['a.csv', `${CSV}c,24" wide,\nd,"private,\ne,27" wide,`, 'A quote is misplaced'],
  ['a.csv', `${CSV}c,24" wide,\nd,"private" x,`, 'A quote is misplaced or not closed by line 5.'],
  ['a.csv', `${CSV}private,250,000,`, 'Line 4 has more fields than others'],
  ['a.csv', 'ID,boss\na,', 'The first line has no column "id". Did you mean "ID"?'],
  ['a.csv', 'id,manager\na,a', 'no column "boss".'],
  ['a.csv', 'id,boss,boss\na,,a', 'Column 3 has the name of an earlier one.'],
  ['a.csv', `${CSV},private,a`, 'Line 4 needs one value for "id".'],
  ['a.csv', 'id,boss\nprivate,\nprivate,', 'Line 3 has the "id" of an earlier one.'],
  ['a.csv', 'id,boss\na,private', 'No "boss" names any User.'],
  ['a.json', '[\n{"id": "private"', 'This is not valid JSON'],
  ['a.json', { error: 'private' }, 'No list of records was found.'],
  ['a.json', { errors: [] }, 'The export has no records.'],
  ['a.csv', 'id,boss\n', 'The export has no records.'],
  ['a.json', ['private'], 'Record 1 is not an object.'],
  ['a.json', '[{"id": 12345678901234567890}]', 'Record 1 has a "id" that is not text'],
  ['a.json', [{ id: 'a' }], 'No record has "boss".'],
  ['a.jsonl', '{"id":"a"}\nprivate', 'not valid JSON at line 2.'],
])('has no graph if %s is faulty (%#), and quotes none of it', async (file, content, message) => {
  const directory = await read(file, content);
  expect(directory).toEqual({ problem: expect.stringContaining(message) });
  expect(JSON.stringify(directory)).toContain(file);
  expect(JSON.stringify(directory)).not.toContain('private');
});

it('takes an export with no records where the config says that it may have none', async () => {
  const directory = await read('a.csv', 'id,boss\n', { may_be_empty: true });
  expect('entities' in directory && directory.entities.get('User')?.all).toEqual([]);
});
