/**
 * The secret scan's false alarms and speed, on the source files of node_modules and on text that is
 * made to slow it. Times are CPU time. `--hits` lists what it found, and `--secretlint FOLDER` also
 * measures secretlint's recommended preset, as installed in that folder.
 */
import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { cpus } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { Redactor } from '../dist/credentials/redaction/redactor.js';

const SOURCE = /\.[cm]?[jt]sx?$/;
const ROOT = realpathSync(new URL('../node_modules', import.meta.url));

/** Each is repeated to fill a text: mostly the start of a secret that never becomes one. */
const ADVERSARIAL = {
  'one letter': 'a',
  'token prefixes': 'ghp_sk-AKIA-xoxb-glpat_hvs.SG.',
  'almost a token': `ghp_${'a'.repeat(35)} hvs.${'a'.repeat(89)} `,
  'JWT heads': '-eyJ',
  'JWT without a signature': `${'-eyJ'.repeat(250)}.eyJ${'a'.repeat(16_000)} `,
  'escaped JWT heads': `%20eyJ${'a'.repeat(1024)}.`,
  'nothing but tokens': `ghp_${'a'.repeat(36)}\n`,
  'key headers': `-----BEGIN PRIVATE KEY-----${`${'a'.repeat(39)} `.repeat(6)}`,
  'nothing but key headers': '-----BEGIN PRIVATE KEY-----\n',
  'short words after a header': `-----BEGIN PRIVATE KEY-----${' a'.repeat(500)}`,
  'escapes after a header': `-----BEGIN PRIVATE KEY-----${'\\n%0A'.repeat(200)}`,
  'nothing but keys': `1: -----BEGIN PRIVATE KEY-----\n${`2: ${'Ab1+'.repeat(16)}\n`.repeat(3)}`,
  'colour codes': '\x1b[0ma',
  'escaped colour codes': '\\u001b[0ma',
  'coloured tokens': `\x1b[1mghp_\x1b[0m${'a'.repeat(36)}\n`,
  'broken colour codes': '\x1b[\\e%1^[',
  backslashes: '\\',
  'URL heads': '@://a:',
  'URLs without a host': '://a:b://a:b://a:b://a:b://a:b @',
  'nothing but URLs': 'postgres://user:word@host ',
  'unclosed passwords': ';pwd={',
  'password names': 'password = ',
  'nothing but passwords': 'host=db;password=word;',
};

const { values: options } = parseArgs({
  options: { hits: { type: 'boolean' }, secretlint: { type: 'string' } },
});
const redactor = new Redactor();

function* sourceFiles(folder) {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isDirectory() && !entry.name.startsWith('.')) {
      yield* sourceFiles(path);
    } else if (entry.isFile() && SOURCE.test(entry.name)) {
      yield path;
    }
  }
}

async function timed(work) {
  const before = process.cpuUsage();
  const result = await work();
  const { user, system } = process.cpuUsage(before);
  return { result, seconds: (user + system) / 1e6 };
}

async function measure(name, paths, find) {
  const total = { flagged: 0, megabytes: 0, seconds: 0 };
  for (const path of paths) {
    const bytes = readFileSync(path);
    const text = bytes.toString();
    const { result: kinds, seconds } = await timed(() => find(text));
    total.megabytes += bytes.length / 1e6;
    total.seconds += seconds;
    total.flagged += kinds.length > 0 ? 1 : 0;
    if (options.hits && kinds.length > 0) {
      console.log(`  ${relative(ROOT, path)}: ${[...new Set(kinds)].join(', ')}`);
    }
  }
  const { flagged, megabytes, seconds } = total;
  const share = ((100 * flagged) / paths.length).toFixed(3);
  console.log(
    `${name}: ${flagged} of ${paths.length} files flagged (${share}%), ` +
      `${megabytes.toFixed(0)} MB at ${(megabytes / seconds).toFixed(1)} MB/s`,
  );
}

/** A scan is linear if its speed stays the same as the text grows. */
async function measureGrowth(name, sizes, find) {
  console.log(`\n${name} on adversarial text, in MB/s:`);
  const rows = {};
  for (const [label, unit] of Object.entries(ADVERSARIAL)) {
    rows[label] = {};
    for (const megabytes of sizes) {
      const text = Buffer.alloc(megabytes * 1e6, unit).toString();
      const { seconds } = await timed(() => find(text));
      rows[label][`${megabytes} MB`] = Number((megabytes / seconds).toPrecision(3));
    }
  }
  console.table(rows);
}

/** A message is scanned string by string, and most strings are short. */
async function measureShort(name, find) {
  const count = 10_000;
  const { seconds } = await timed(async () => {
    for (let index = 0; index < count; index += 1) {
      await find(`src/file-${index}.ts`);
    }
  });
  console.log(`${name}: ${((seconds * 1e6) / count).toFixed(1)} µs for a short string`);
}

async function loadSecretlint(folder) {
  const locate = createRequire(resolve(folder, 'package.json')).resolve;
  const load = (name) => import(pathToFileURL(locate(`@secretlint/${name}`)).href);
  const { lintSource } = await load('core');
  const { creator } = await load('secretlint-rule-preset-recommend');
  // Its profiler keeps a mark for every rule and file, which would be most of the time.
  const { secretLintProfiler } = await load('profiler');
  secretLintProfiler.mark = () => undefined;
  const config = { rules: [{ id: 'recommended', rule: creator }] };
  return async (content) => {
    const source = { content, filePath: 'text.txt', ext: '.txt', contentType: 'text' };
    const { messages } = await lintSource({ source, options: { config, noPhysicFilePath: true } });
    return messages.map(({ messageId }) => messageId);
  };
}

console.log(`Node ${process.version} on ${cpus()[0]?.model}`);
const paths = [...sourceFiles(ROOT)].sort();
const find = (text) => redactor.findSecretKinds([text]);
await measure('The firewall', paths, find);
await measureShort('The firewall', find);
await measureGrowth('The firewall', [1, 4, 16], find);
await measure('Masking', paths, (text) => (redactor.mask(text) === text ? [] : ['masked']));
await measureShort('Masking', redactor.mask);
await measureGrowth('Masking', [1, 4, 16], redactor.mask);

if (options.secretlint) {
  const lint = await loadSecretlint(options.secretlint);
  await measure('secretlint', paths, lint);
  await measureShort('secretlint', lint);
  await measureGrowth('secretlint', [0.01, 0.04, 0.16], lint);
}
