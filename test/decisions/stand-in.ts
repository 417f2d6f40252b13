/** A decision service over HTTP that answers as a test says. */
import * as http from 'node:http';
import { text } from 'node:stream/consumers';
import { listen } from '../support/loopback.js';
import { openRoute, type RouteOptions } from '../support/route.js';
import type { Json, Received } from '../support/transcript.js';

export const IDENTITY = { email: 'dev@example.com', groups: ['engineering'] };

/** Gives the reply's JSON, or nothing if it has dealt with `response` itself. */
export type Decide = (body: Json, response: http.ServerResponse) => unknown;

export async function startStandIn(decide: Decide = () => ({ decision: true })) {
  const asked: { path?: string; headers: http.IncomingHttpHeaders; text: string; body: Json }[] =
    [];
  const server = http.createServer(async (request, response) => {
    const sent = await text(request);
    const body = JSON.parse(sent);
    asked.push({ path: request.url, headers: request.headers, text: sent, body });
    const reply = await service.decide(body, response);
    if (reply !== undefined) {
      response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(reply));
    }
  });
  const listening = await listen(server);
  const service = { ...listening, url: `http://127.0.0.1:${listening.port}`, asked, decide };
  return service;
}

/** Unless a test says otherwise, it is asked every time, and may be as slow as the machine. */
export function entryFor(url: string, settings: object = {}): object {
  return {
    name: 'central',
    type: 'authzen',
    url,
    cache_seconds: 0,
    timeout_seconds: 60,
    ...settings,
  };
}

/** An agent and a scripted server, with these decision services between them. */
export function openReferredRoute(decisions: object[], options: RouteOptions = {}) {
  const config = { identity: IDENTITY, decisions, ...options.config };
  return openRoute({ to: 'http', ...options, config });
}

export function said({ result, error }: Received): string {
  return error?.message ?? result.content[0].text;
}

/** A promise, with the way to resolve it. */
export function latch<Value = void>(): Promise<Value> & { open: (value: Value) => void } {
  let open!: (value: Value) => void;
  return Object.assign(new Promise<Value>((resolve) => (open = resolve)), { open });
}
