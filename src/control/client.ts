import { request, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { createParser } from 'eventsource-parser';
import type { z } from 'zod';
import { readDaemonAddress, type DaemonAddress } from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';
import type {
  ApprovalAnswerBody,
  ListedApproval,
  Channel,
  ListedConsent,
  ConsentAnswerBody,
  AgentFlowHistory,
  ListedGrant,
  Link,
  ListedPinChange,
  ListedTool,
  ChangeTopic,
} from './api.js';
import {
  identityReportSchema,
  keySetSchema,
  type IdentityReport,
  type KeySet,
} from './identity-schema.js';
import {
  approvalSchema,
  consentSchema,
  doneSchema,
  flowHistorySchema,
  grantSchema,
  linkSchema,
  failureSchema,
  handshakeSchema,
  keychainCheckSchema,
  loggedOutSchema,
  loginStartedSchema,
  pinChangeSchema,
  statusSchema,
  stoppedSchema,
  toolSchema,
  type Handshake,
  type KeychainCheck,
  type LoggedOut,
  type LoginStarted,
  type DaemonStatus,
  type Stopped,
} from './schema.js';

const TIMEOUT_MS = 30_000;

/** What a connection meets when the daemon has left its address behind, or is just leaving. */
const NOBODY_THERE = new Set(['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE']);

interface Extras {
  readonly body?: object;
  /** In milliseconds; 0 for none. */
  readonly timeout?: number;
  readonly signal?: AbortSignal;
}

/** Talks to the daemon of a home. The first three methods give `undefined` when none runs. */
export class ControlClient {
  constructor(private readonly home: HomePaths) {}

  status(): Promise<DaemonStatus | undefined> {
    return this.ask('GET', '/api/status', statusSchema);
  }

  reload(): Promise<DaemonStatus | undefined> {
    return this.ask('POST', '/api/reload', statusSchema);
  }

  stop(): Promise<Stopped | undefined> {
    return this.ask('POST', '/api/stop', stoppedSchema);
  }

  handshakes(): Promise<Handshake[]> {
    return this.work('GET', '/api/servers', handshakeSchema.array());
  }

  checkDecisions(): Promise<DaemonStatus> {
    return this.work('POST', '/api/decisions/check', statusSchema);
  }

  flushShipping(): Promise<DaemonStatus> {
    return this.work('POST', '/api/shipping/flush', statusSchema);
  }

  checkKeychain(): Promise<KeychainCheck> {
    return this.work('POST', '/api/keychain/check', keychainCheckSchema);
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

  identity(): Promise<IdentityReport> {
    return this.work('GET', '/api/identity', identityReportSchema);
  }

  refreshIdentity(): Promise<IdentityReport> {
    return this.work('POST', '/api/identity/refresh', identityReportSchema);
  }

  startIdentityLogin(): Promise<LoginStarted> {
    return this.work('POST', '/api/identity/login', loginStartedSchema);
  }

  awaitIdentityLogin(): Promise<IdentityReport> {
    return this.work('GET', '/api/identity/login', identityReportSchema);
  }

  identityLogout(): Promise<LoggedOut> {
    return this.work('POST', '/api/identity/logout', loggedOutSchema);
  }

  assertionKeys(): Promise<KeySet> {
    return this.work('GET', '/api/identity/jwks', keySetSchema);
  }

  async setSecret(name: string, value: string): Promise<void> {
    await this.work('PUT', `/api/secrets/${encodeURIComponent(name)}`, doneSchema, { value });
  }

  async removeSecret(name: string): Promise<void> {
    await this.work('DELETE', `/api/secrets/${encodeURIComponent(name)}`, doneSchema);
  }

  async undoSetup(agent?: string): Promise<void> {
    await this.work('POST', '/api/setup/undo', doneSchema, { agent });
  }

  /** Connects to the server. Denied tools are listed too. */
  async tools(server: string, signal?: AbortSignal): Promise<ListedTool[]> {
    const path = `/api/servers/${encodeURIComponent(server)}/tools`;
    return (
      (await this.ask('GET', path, toolSchema.array(), { timeout: 0, signal })) ??
      Promise.reject(new Error('The daemon is not running.'))
    );
  }

  approvals(): Promise<ListedApproval[]> {
    return this.work('GET', '/api/approvals', approvalSchema.array());
  }

  /** With its arguments whole. */
  approval(id: string): Promise<ListedApproval> {
    return this.work('GET', `/api/approvals/${encodeURIComponent(id)}`, approvalSchema);
  }

  async answer(id: string, answer: ApprovalAnswerBody): Promise<void> {
    await this.work('POST', `/api/approvals/${encodeURIComponent(id)}`, doneSchema, answer);
  }

  consents(): Promise<ListedConsent[]> {
    return this.work('GET', '/api/consents', consentSchema.array());
  }

  async answerConsent(id: string, answer: ConsentAnswerBody): Promise<void> {
    await this.work('POST', `/api/consents/${encodeURIComponent(id)}`, doneSchema, answer);
  }

  grants(): Promise<ListedGrant[]> {
    return this.work('GET', '/api/grants', grantSchema.array());
  }

  async revokeGrant(id: string): Promise<void> {
    await this.work('DELETE', `/api/grants/${encodeURIComponent(id)}`, doneSchema);
  }

  async setBlocked(isBlocked: boolean, via: Channel): Promise<void> {
    await this.work('PUT', '/api/block', doneSchema, { isBlocked, via });
  }

  pinChanges(): Promise<ListedPinChange[]> {
    return this.work('GET', '/api/pins', pinChangeSchema.array());
  }

  async acceptPins(server: string, digests: string[]): Promise<void> {
    await this.work('POST', '/api/pins/accept', doneSchema, { server, digests });
  }

  flowHistories(): Promise<AgentFlowHistory[]> {
    return this.work('GET', '/api/flows', flowHistorySchema.array());
  }

  async clearFlows(agent: string): Promise<void> {
    await this.work('DELETE', `/api/flows/${encodeURIComponent(agent)}`, doneSchema);
  }

  link(): Promise<Link> {
    return this.work('POST', '/api/links', linkSchema);
  }

  /** Resolves when the daemon is gone, or `signal` aborts. The first topic comes at once. */
  async watch(
    onTopic: (topic: ChangeTopic) => void,
    { isDesktop, signal }: { isDesktop?: boolean; signal?: AbortSignal } = {},
  ): Promise<void> {
    const address = readDaemonAddress(this.home);
    const path = isDesktop ? '/api/events?desktop=1' : '/api/events';
    const response =
      address && (await send(address, 'GET', path, { timeout: 0, signal }).catch(() => undefined));
    if (response) {
      // The cast holds because the daemon sends nothing but topics here.
      const parser = createParser({ onEvent: ({ data }) => onTopic(data as ChangeTopic) });
      response.setEncoding('utf8').on('data', (chunk: string) => parser.feed(chunk));
      await finished(response).catch(() => undefined);
    }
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
    checkSteps(path);
    const address = readDaemonAddress(this.home);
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

/** No encoding keeps these in a URL's path, so the request would reach another route, or none. */
function checkSteps(path: string): void {
  const [, step] = /\/(\.{0,2})(?:\/|$)/.exec(path) ?? [];
  if (step !== undefined) {
    throw new Error(`"${step}" cannot be used as a name or an id.`);
  }
}

function send(
  { pid, controlSocket, controlKey }: DaemonAddress,
  method: string,
  path: string,
  { body, timeout = TIMEOUT_MS, signal }: Extras,
): Promise<IncomingMessage | undefined> {
  return new Promise((resolve, reject) => {
    const headers = { Authorization: `Bearer ${controlKey}` };
    const options = { socketPath: controlSocket, method, path, headers, timeout, signal };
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
