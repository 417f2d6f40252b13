import { request, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import type { z } from 'zod';
import { readAddress, type DaemonAddress } from '../home/address.js';
import type { Home } from '../home/home.js';
import {
  doneSchema,
  failureSchema,
  loggedOutSchema,
  loginStartedSchema,
  statusSchema,
  stoppedSchema,
  type LoggedOut,
  type LoginStarted,
  type Status,
  type Stopped,
} from './schema.js';

const TIMEOUT_MS = 30_000;

/** What a connection meets when the daemon has left its address behind, or is just leaving. */
const NOBODY_THERE = new Set(['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE']);

interface Extras {
  readonly body?: object;
  /** In milliseconds; 0 for none. */
  readonly timeout?: number;
}

/** Talks to the daemon of a home. The first three methods give `undefined` when none runs. */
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

  startLogin(server: string): Promise<LoginStarted> {
    return this.work(
      'POST',
      `/api/servers/${encodeURIComponent(server)}/login`,
      loginStartedSchema,
    );
  }

  async awaitLogin(server: string): Promise<void> {
    await this.work('GET', `/api/servers/${encodeURIComponent(server)}/login`, doneSchema);
  }

  logout(server: string): Promise<LoggedOut> {
    return this.work('POST', `/api/servers/${encodeURIComponent(server)}/logout`, loggedOutSchema);
  }

  async setSecret(name: string, value: string): Promise<void> {
    await this.work('PUT', `/api/secrets/${encodeURIComponent(name)}`, doneSchema, { value });
  }

  async removeSecret(name: string): Promise<void> {
    await this.work('DELETE', `/api/secrets/${encodeURIComponent(name)}`, doneSchema);
  }

  /** For what may wait on a person or a network. The daemon has the deadlines for those. */
  private async work<T>(
    method: string,
    path: string,
    schema: z.ZodType<T>,
    body?: object,
  ): Promise<T> {
    const answer = await this.ask(method, path, schema, { body, timeout: 0 });
    if (answer === undefined) {
      throw new Error('The daemon has stopped. Try again.');
    }
    return answer;
  }

  private async ask<T>(
    method: string,
    path: string,
    schema: z.ZodType<T>,
    extras: Extras = {},
  ): Promise<T | undefined> {
    const address = readAddress(this.home);
    const response = address && (await send(address, method, path, extras));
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
  { body, timeout = TIMEOUT_MS }: Extras,
): Promise<IncomingMessage | undefined> {
  return new Promise((resolve, reject) => {
    const headers = { Authorization: `Bearer ${controlKey}` };
    const options = { socketPath: controlSocket, method, path, headers, timeout };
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
    outgoing.end(body && JSON.stringify(body));
  });
}
