/**
 * How long one heavy message holds up another agent's small call, under a 1 GiB heap.
 * `--only PATTERN` picks cases by "shape: use", and `--profile FOLDER` keeps a CPU profile of the daemon.
 */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { HttpAgent } from './parts/agents.js';
import { printMachine, printTarget } from './parts/figures.js';
import {
  LIST_SHAPES,
  PATH_SHAPES,
  REFUSED_SHAPES,
  REQUEST_ROOM,
  RESPONSE_ROOM,
  SHAPES,
} from './parts/heavy-messages.js';
import { fileAt, withStage } from './parts/stage.js';

const { only = '', profile } = parseArgs({
  options: { only: { type: 'string' }, profile: { type: 'string' } },
}).values;
const SERVER = fileAt('file-server.js');
const REPORTER = new URL('parts/report-processor.js', import.meta.url).href;
/** Longer than the pause after which the search index takes up a record. */
const SETTLE_MS = 250;
const BATCH = 1000;

const RAN = /"structuredContent"/;
const DENIED = /MCP Firewall: .*(denied|refused)/i;
const HELD = /approval/;
const REFUSED = /"code":-(31006|32700)/;

let lastId = 1000;
const callOf = (tool, argument = 'value', value = '0') =>
  `{"jsonrpc":"2.0","id":${(lastId += 1)},"method":"tools/call","params":{"name":"${tool}","_meta":{"progressToken":${lastId}},"arguments":{"${argument}":${value}}}}`;

/** Gives the start of the answer, and parses none of it. A held call is withdrawn, to keep the inbox empty. */
async function post(agent, text) {
  const { pool, path, headers } = agent;
  const { body } = await pool.request({ path, method: 'POST', headers, body: text });
  let start = '';
  for await (const chunk of body) {
    start += start.length < 2000 ? chunk.toString('utf8', 0, 2000) : '';
    if (chunk.includes('Waiting for approval')) {
      const params = { requestId: lastId };
      await agent.send({ jsonrpc: '2.0', method: 'notifications/cancelled', params });
    }
  }
  return start;
}

async function ask(child) {
  child.send('report');
  return Math.round((await once(child, 'message'))[0]);
}

printMachine();
await withStage(async (stage) => {
  const file = join(stage.folder, 'reply.json');
  const [port] = await once(stage.spawn([SERVER, 'http', file]).stdout, 'data');
  const tool = (name) => ({ mcp_tool: name });
  const { daemon, origin, token } = await stage.startFirewall(
    await stage.startEchoServer(),
    [
      '--max-old-space-size=1024',
      ...['--import', REPORTER],
      ...(profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : []),
    ],
    {
      servers: {
        piped: { command: process.execPath, args: [SERVER, 'stdio', file] },
        streamed: { url: `http://127.0.0.1:${Number(port)}/mcp` },
      },
      rules: [
        { deny: { and: [tool('denied')] } },
        { deny: { and: [{ 'mcp_argument/paths.*': { within: stage.home } }] } },
        { ask: { and: [tool('held')] } },
        { allow: { and: [tool({ in: ['allowed', 'read', 'fail'] })] } },
      ],
      approvals: { hold_seconds: 2 },
    },
  );
  daemon.once('exit', (code, signal) => {
    if (code !== 0) {
      console.error(`The daemon ended with ${signal ?? code}.`);
    }
  });
  const bystander = stage.spawn(
    [fileAt('bystander.js'), `${origin}/mcp/local`, token],
    ['ignore', 'ignore', 'inherit', 'ipc'],
  );
  await once(bystander, 'message');
  const heavyToken = stage.command('agents', 'add', 'heavy').trim();
  const connect = (server, revision) =>
    new HttpAgent(`${origin}/mcp/${server}`, heavyToken, revision).connect();
  const [piped, streamed] = [await connect('piped', '2025-03-26'), await connect('streamed')];

  const waits = {};
  const measure = async (shape, use, expected, agent, prepare) => {
    if (!new RegExp(only).test(`${shape}: ${use}`)) {
      return;
    }
    const text = prepare();
    await Promise.all([ask(bystander), ask(daemon)]);
    const answer = await post(agent, text);
    if (!expected.test(answer)) {
      throw new Error(`${shape}, ${use}, was answered with ${answer.slice(0, 500)}`);
    }
    await sleep(SETTLE_MS);
    const [wait, processor] = await Promise.all([ask(bystander), ask(daemon)]);
    (waits[shape] ??= {})[use] = wait;
    console.log(`${shape}: ${use}: waited ${wait} ms (${processor} ms of processor time at once)`);
  };
  const measureCall = (shape, use, expected, make, argument) =>
    measure(shape, use, expected, piped, () => callOf(use, argument, make(REQUEST_ROOM)));
  const measureReply = (shape, use, expected, make, agent, name = 'read') =>
    measure(shape, use, expected, agent, () => {
      writeFileSync(file, make(RESPONSE_ROOM));
      return callOf(name);
    });

  for (const [shape, make] of Object.entries(SHAPES)) {
    await measureCall(shape, 'allowed', RAN, make);
    await measureCall(shape, 'denied', DENIED, make);
    await measureCall(shape, 'held', HELD, make);
    await measureReply(shape, 'reply', RAN, make, piped);
    await measureReply(shape, 'failure', RAN, make, streamed, 'fail');
  }
  for (const [shape, make] of Object.entries(PATH_SHAPES)) {
    // Paths that are too many or too long to look up are in doubt, and so are denied.
    await measureCall(shape, 'allowed', new RegExp(`${RAN.source}|MCP Firewall`), make, 'paths');
  }
  for (const [shape, make] of Object.entries(REFUSED_SHAPES)) {
    await measureCall(shape, 'allowed', REFUSED, (room) => make({ ...room, values: 200_000 }));
    await measureReply(shape, 'reply', REFUSED, make, piped);
  }
  for (const [shape, make] of Object.entries(LIST_SHAPES)) {
    await measure(shape, 'reply', /"tools"/, streamed, () => {
      writeFileSync(file, make(RESPONSE_ROOM));
      return '{"jsonrpc":"2.0","id":"list","method":"tools/list","params":{"cursor":"file"}}';
    });
  }
  const longName = () => callOf('some words '.repeat(REQUEST_ROOM.bytes / 11));
  await measure('a long name', 'denied', /MCP Firewall/, piped, longName);
  const share = { bytes: REQUEST_ROOM.bytes / BATCH - 200, values: 200 };
  const member = SHAPES['strings, to both limits'](share);
  for (const [use, expected] of Object.entries({ allowed: RAN, denied: DENIED, held: HELD })) {
    const calls = () => Array.from({ length: BATCH }, () => callOf(use, 'value', member));
    await measure('a full batch', use, expected, piped, () => `[${calls().join()}]`);
  }

  console.table(waits);
  const longest = Math.max(...Object.values(waits).flatMap(Object.values));
  printTarget("The longest wait of another agent's call, in ms", longest, { atMost: 1000 });
});
