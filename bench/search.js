/**
 * The first page of many searches, and the window's chart of each, as the process that reads the
 * log answers them. Takes `--records N`, and `--keep FOLDER` to make the log once and use it again.
 */
import { statSync } from 'node:fs';
import { AuditReader } from '../dist/audit/reader/reader.js';
import { makeLog, readOptions, timeOf } from './parts/big-log.js';
import { median, millisecondsOf, printMachine, printTarget, rounded } from './parts/figures.js';
import { withStage } from './parts/stage.js';

const { records, keep } = readOptions();
const RUNS = 5;
const PAGE = { limit: 100 };
const TARGET_MS = records <= 1_000_000 ? 50 : 200;
const OLD_DAY = { since: timeOf(records / 20), until: timeOf(records / 20) + 86_400_000 };

const typing = (text, filter) => ({ text, typing: true, ...filter });

const SEARCHES = {
  everything: {},
  'a rare word': { text: 'zeppelin' },
  'a common word': { text: 'home' },
  'a word in every record': { text: 'mcp' },
  'a word in none': { text: 'xylophone' },
  'five words, mostly in large arguments': { text: 'the error in user login' },
  'a rare and a common word': { text: 'zeppelin mcp' },
  'two words that never meet': { text: 'browser database' },
  'the commonest two that never meet': { text: 'files where' },
  'a name with a symbol': { text: 'read_file' },
  'a path': { text: '/home/dev/shop/src/api/login.ts' },
  'no such path, of common words': { text: '/home/dev/src/shop' },
  'no such path, of common pairs': { text: '/home/dev/shop/test.ts' },
  'a symbol': { text: '/' },
  'two common symbols, never adjacent': { text: '/.' },
  'a word and a symbol of every record, never adjacent': { text: 'mcp-tool-ok-' },
  Japanese: { text: '設定を削除' },
  server: { server: 'git' },
  tool: { tool: 'write_file' },
  agent: { agent: 'cursor' },
  decision: { decision: 'deny' },
  simulated: { simulated: true },
  'no such server': { server: 'nowhere' },
  'all four filters': { server: 'files', tool: 'edit_file', agent: 'codex', decision: 'deny' },
  'a server and a tool that never meet': { server: 'files', tool: 'query' },
  'a server and an agent that never meet': { server: 'files', agent: 'analyst' },
  'a tool that is never denied': { tool: 'read_file', decision: 'deny' },
  'a server and a word that never meet': { server: 'database', text: 'home' },
  'simulated, and a word that it never meets': { simulated: true, text: 'home' },
  'the last hour': { since: timeOf(records) - 3_600_000 },
  'an old day': OLD_DAY,
  'an old day, a word and a server': { ...OLD_DAY, text: 'home', server: 'files' },
  'before the log': { until: timeOf(0) },
  ...Object.fromEntries(
    ['s', 'z', '1', 'se', 'co', 'qu', '12', 'sel', 'con', 'get', 'hom', 'zepp', 'xyl', 'selec']
      .concat('read_f', '/home/d', '/home/dev/shop/src/c', 'home s', 'zeppelin m', '設')
      .map((text) => [`typing "${text}"`, typing(text)]),
  ),
  'typing "s" on an old day': typing('s', OLD_DAY),
  'typing "c", denied': typing('c', { decision: 'deny' }),
  'typing "hom", for a server that never has it': typing('hom', { server: 'git' }),
  'typing "h", for a server that never has it': typing('h', { server: 'git' }),
};

async function timeSearch(reader, filter) {
  const durations = [];
  let found;
  while (durations.length < RUNS) {
    const list = async () => (found = await reader.ask('list', { filter, page: PAGE }));
    durations.push(await millisecondsOf(list));
  }
  return {
    found: found.length,
    'first run, ms': rounded(durations[0]),
    'median, ms': rounded(median(durations)),
    'chart, ms': rounded(await millisecondsOf(() => reader.ask('chart', filter))),
  };
}

printMachine();
await withStage(async (stage) => {
  const file = makeLog(keep ?? stage.home, records);
  console.log(`${records} records in ${rounded(statSync(file).size / 1e6)} MB`);

  const reader = new AuditReader(file);
  // A reader does not keep its parent alive.
  const keepAlive = setInterval(() => undefined, 60_000);
  const rows = {};
  try {
    const start = await millisecondsOf(() => reader.query('list', { filter: {}, page: PAGE }));
    console.log(`Starting the reader, with its first page: ${rounded(start)} ms`);
    for (const [name, filter] of Object.entries(SEARCHES)) {
      rows[name] = await timeSearch(reader, filter);
    }
  } finally {
    clearInterval(keepAlive);
    reader.close();
  }

  console.table(rows);
  const medians = Object.values(rows).map((row) => row['median, ms']);
  const within = medians.filter((ms) => ms <= TARGET_MS).length;
  console.log(`${within} of ${medians.length} searches took at most ${TARGET_MS} ms.`);
  printTarget('The median search, in ms', median(medians), { atMost: TARGET_MS });
  printTarget('The slowest search, in ms', Math.max(...medians), { atMost: TARGET_MS });
});
