import { request, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import type { z } from 'zod';
import { readAddress, type DaemonAddress } from '../home/address.js';
import type { Home } from '../home/home.js';
import { failureSchema, statusSchema, stoppedSchema, type Status, type Stopped } from './schema.js';

const TIMEOUT_MS = 30_000;

/** What a connection meets when the daemon has left its address behind, or is just leaving. */
const NOBODY_THERE = new Set(['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE']);

/** Talks to the daemon of a home. Each method gives `undefined` when no daemon runs. */
export class ControlClient {
  constructor(private readonly home: Home) {}

  status(): Promise<Status | undefined> {
    return this.ask('GET', '/api/status', statusSchema);
  }

  reload(): Promise<Status | undefined> {
    return this.ask('POST', '/api/reload', statusSchema);
  }

  stop(): Promise<Stopped | undefined> {
    return this.ask('POST', '/api/stop', stoppedSchema);
  }

  private async ask<T>(method: string, path: string, schema: z.ZodType<T>): Promise<T | undefined> {
    const address = readAddress(this.home);
    const response = address && (await send(address, method, path));
    if (!response) {
      return undefined;
    }
    const body = await json(response);
    if (response.statusCode !== 200) {
      throw new Error(failureSchema.parse(body).error);
    }
    return schema.parse(body);
  }
}

function send(
  { pid, controlSocket, controlKey }: DaemonAddress,
  method: string,
  path: string,
): Promise<IncomingMessage | undefined> {
  return new Promise((resolve, reject) => {
    const headers = { Authorization: `Bearer ${controlKey}` };
    const options = { socketPath: controlSocket, method, path, headers, timeout: TIMEOUT_MS };
    const outgoing = request({ ...options, agent: false }, resolve);
    outgoing.on('timeout', () => {
      outgoing.destroy(new Error(`The daemon does not answer. End its process (pid ${pid}).`));
    });
    outgoing.on('error', (error: NodeJS.ErrnoException) => {
      if (NOBODY_THERE.has(error.code ?? '')) {
        resolve(undefined);
      } else {
        reject(error);
      }
    });
    outgoing.end();
  });
}
