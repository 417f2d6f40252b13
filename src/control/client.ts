import { request, type ClientRequest, type IncomingMessage } from 'node:http';
import { stringify } from 'node:querystring';
import { json } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { createParser } from 'eventsource-parser';
import { readDaemonAddress } from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';
import { isSuspended, NoAnswerError } from '../platform/home/no-answer.js';
import {
  CONTROL_ROUTES,
  errorReplySchema,
  type ApprovalAnswerBody,
  type ApprovalChannel,
  type ChangeFeedTopic,
  type ConsentAnswerBody,
  type ControlRoute,
  type ControlRequestArgs,
  type RouteReply,
  type RouteSchemas,
} from './api.js';

/** Long enough for a daemon that waits for the database's lock, or for its servers to exit. */
const TIMEOUT_MS = 30_000;
/** A suspended daemon will not answer at all, so a request does not wait out its timeout. */
const SUSPENSION_CHECK_MS = 2000;

/** The errors of a connection to a daemon that has exited, or is exiting. */
const NO_DAEMON_CODES = new Set(['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE']);

interface SendOptions {
  readonly query?: Record<string, string | undefined>;
  readonly body?: object;
  readonly signal?: AbortSignal;
  /** In milliseconds. There is none by default. */
  readonly timeout?: number;
  /** The others are the route's path parameters. */
  readonly [parameter: string]: unknown;
}

/**
 * Calls the control API of a home's daemon. That daemon may be of another version, so each reply is
 * validated. `request` reaches every route, and the named methods are shorthands for common ones.
 */
export class ControlClient {
  constructor(private readonly home: HomePaths) {}

  /* eslint-disable @typescript-eslint/explicit-function-return-type -- The contract has the types. */

  /** These three give `undefined` if no daemon runs, and fail if it does not answer in time. */
  readonly status = () => this.requestIfRunning('GET /status', { timeout: TIMEOUT_MS });
  readonly reload = () => this.requestIfRunning('POST /reload', { timeout: TIMEOUT_MS });
  readonly stop = () => this.requestIfRunning('POST /stop', { timeout: TIMEOUT_MS });

  readonly link = () => this.request('POST /links');
  readonly approvals = () => this.request('GET /approvals');
  readonly consents = () => this.request('GET /consents');
  readonly pinChanges = () => this.request('GET /pins');
  readonly answer = (id: string, body: ApprovalAnswerBody) =>
    this.request('POST /approvals/:id', { id, body });
  readonly answerConsent = (id: string, body: ConsentAnswerBody) =>
    this.request('POST /consents/:id', { id, body });
  readonly acceptPins = (server: string, digests: string[]) =>
    this.request('POST /pins/accept', { body: { server, digests } });
  readonly setBlocked = (isBlocked: boolean, via: ApprovalChannel) =>
    this.request('PUT /block', { body: { isBlocked, via } });

  readonly startLogin = (name: string) => this.request('POST /servers/:name/login', { name });
  readonly awaitLogin = (name: string) => this.request('GET /servers/:name/login', { name });
  readonly logout = (name: string) => this.request('POST /servers/:name/logout', { name });
  readonly identity = () => this.request('GET /identity');
  readonly refreshIdentity = () => this.request('POST /identity/refresh');
  readonly startIdentityLogin = () => this.request('POST /identity/login');
  readonly awaitIdentityLogin = () => this.request('GET /identity/login');
  readonly identityLogout = () => this.request('POST /identity/logout');

  /* eslint-enable @typescript-eslint/explicit-function-return-type */

  async setSecret(name: string, value: string): Promise<void> {
    await this.request('PUT /secrets/:name', { name, body: { value } });
  }

  async removeSecret(name: string): Promise<void> {
    await this.request('DELETE /secrets/:name', { name });
  }

  /** Has no timeout, because a route may wait for the user or a network. The daemon limits those. */
  async request<Route extends ControlRoute>(
    route: Route,
    ...[options = {}]: ControlRequestArgs<Route>
  ): Promise<RouteReply<Route>> {
    const reply = await this.requestIfRunning(route, options);
    if (reply === undefined) {
      throw new Error('The daemon has stopped. Try again.');
    }
    return reply;
  }

  /** Resolves when the daemon is gone, or `signal` aborts. The first topic comes at once. */
  async watch(
    onTopic: (topic: ChangeFeedTopic) => void,
    { isDesktop, signal }: { isDesktop?: boolean; signal?: AbortSignal } = {},
  ): Promise<void> {
    const query = isDesktop ? { desktop: '1' } : undefined;
    const response = await this.send('GET /events', { query, signal }).catch(() => undefined);
    if (response) {
      // The cast holds because the daemon sends nothing but topics here.
      const parser = createParser({ onEvent: ({ data }) => onTopic(data as ChangeFeedTopic) });
      response.setEncoding('utf8').on('data', (chunk: string) => parser.feed(chunk));
      await finished(response).catch(() => undefined);
    }
  }

  private async requestIfRunning<Route extends ControlRoute>(
    route: Route,
    options: SendOptions,
  ): Promise<RouteReply<Route> | undefined> {
    const response = await this.send(route, options);
    if (!response) {
      return undefined;
    }
    const body = await json(response);
    if (response.statusCode !== 200) {
      throw new Error(errorReplySchema.parse(body).error);
    }
    const { reply }: RouteSchemas = CONTROL_ROUTES[route];
    // The compiler cannot tell that this is the schema from which `RouteReply` is derived.
    return (reply ? reply.parse(body) : body) as RouteReply<Route>;
  }

  private async send(route: string, options: SendOptions): Promise<IncomingMessage | undefined> {
    const [method, template = ''] = route.split(' ');
    const path = `/api${fillPath(template, options)}`;
    const address = readDaemonAddress(this.home);
    if (!address) {
      return undefined;
    }
    const { pid, controlSocket: socketPath, controlKey } = address;
    const { body, signal, timeout = 0 } = options;
    const headers = { Authorization: `Bearer ${controlKey}` };
    return new Promise((resolve, reject) => {
      const target = { socketPath, method, path, headers, timeout, signal, agent: false };
      const outgoing = request(target, resolve);
      outgoing.on('timeout', () => outgoing.destroy(new NoAnswerError(pid, 'timeout')));
      if (timeout > 0) {
        abortIfSuspended(outgoing, pid);
      }
      outgoing.on('error', (error: NodeJS.ErrnoException) => {
        if (NO_DAEMON_CODES.has(error.code ?? '')) {
          resolve(undefined);
        } else {
          // EAGAIN means that the socket's queue is full of connections that were never accepted.
          reject(error.code === 'EAGAIN' ? new NoAnswerError(pid, 'timeout') : error);
        }
      });
      outgoing.end(body && JSON.stringify(body));
    });
  }
}

function abortIfSuspended(outgoing: ClientRequest, pid: number): void {
  const check = async (): Promise<void> => {
    if (await isSuspended(pid)) {
      outgoing.destroy(new NoAnswerError(pid, 'suspended'));
    }
  };
  const timer = setInterval(() => void check(), SUSPENSION_CHECK_MS).unref();
  outgoing.once('close', () => clearInterval(timer));
}

/** Puts the path parameters into a route's path, and appends the query. */
function fillPath(template: string, { query, ...parameters }: SendOptions): string {
  const path = template.replace(/:(\w+)/g, (_, name: string) => {
    const value = String(parameters[name]);
    // No encoding keeps these in a URL's path, so the request would reach another route, or none.
    if (['', '.', '..'].includes(value)) {
      throw new Error(`"${value}" cannot be used as a name or an id.`);
    }
    return encodeURIComponent(value);
  });
  return query ? `${path}?${stringify(query)}` : path;
}
