/** A relay that checks nothing, as the floor: `URL` for a stdio agent, or `PORT COMMAND…` for an HTTP one. */
import { spawn } from 'node:child_process';
import { Agent, createServer, request } from 'node:http';
import { onLines, readBody } from './streams.js';

const [target, command, ...args] = process.argv.slice(2);

if (command === undefined) {
  const options = {
    method: 'POST',
    agent: new Agent({ keepAlive: true }),
    headers: { 'content-type': 'application/json' },
  };
  const passOn = async (response) => {
    const text = await readBody(response);
    if (text) {
      process.stdout.write(`${text}\n`);
    }
  };
  onLines(process.stdin, (line) => request(target, options, passOn).end(line));
} else {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const waiting = new Map();
  onLines(child.stdout, (line) => {
    const { id } = JSON.parse(line);
    waiting.get(id).setHeader('content-type', 'application/json').end(line);
    waiting.delete(id);
  });
  const serve = async (request, response) => {
    const text = await readBody(request);
    const { id } = JSON.parse(text);
    child.stdin.write(`${text}\n`);
    if (id === undefined) {
      response.writeHead(202).end();
    } else {
      waiting.set(id, response);
    }
  };
  createServer(serve).listen(Number(target), '127.0.0.1');
}
