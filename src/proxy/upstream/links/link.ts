import type { Call } from '../../endpoint.js';
import type { Notification, Request, Response } from '../../wire/message.js';
import type { Handshake } from '../handshake.js';
import type { ToolCatalog } from './tool-catalog.js';

/** A verified connection to a server, which takes an agent's messages as the agent sends them. */
export interface Link {
  readonly handshake: Handshake;
  readonly tools: ToolCatalog;
  request(request: Request, call: Call): Promise<Response>;
  /** Resolves once the server has taken it, or never will. */
  notify(notification: Notification): Promise<void>;
}
