import type { Refusal } from '../enforcement/refusal.js';
import type { Signal } from '../network/signal.js';
import type { McpHeaders } from './wire/mcp-headers.js';
import type { Notification, Request, Response } from './wire/message.js';

/** The way back to an agent, for what a server starts: progress, sampling, list changes. */
export interface Peer {
  request(request: Request, signal: Signal): Promise<Response>;
  notify(notification: Notification): void;
}

/** What accompanies one request on its way to a server. */
export interface Call {
  /** Aborted when the agent cancels or goes away. */
  readonly signal: Signal;
  /** Reaches the agent beside this request's answer. */
  readonly agent: Peer;
  /** Runs just before each request goes to the server for this call, and throws to stop it. */
  readonly beforeSend?: (request: Request) => void;
  /** The `Mcp-Param-*` headers of a stateless HTTP request. */
  readonly paramHeaders?: McpHeaders;
}

/** What an agent talks to. Each layer between a listener and a server is one of these. */
export interface Endpoint {
  request(request: Request, call: Call): Promise<Response>;
  notify(notification: Notification): void;
  /** The config has changed. */
  reconfigure(): void;
  /** Lets the server go, and fails the requests in flight with `cause`. */
  close(cause: Refusal): void;
}
