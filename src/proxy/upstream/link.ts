import type { AgreedProfile } from '../../profiles/agreement.js';
import type { Call } from '../endpoint.js';
import type { Notification, Request, Response } from '../wire/message.js';
import type { ServerConnection } from './connection.js';

/** What a handshake that was accepted has established. */
export interface Handshake {
  readonly connection: ServerConnection;
  /** The server's answer. */
  readonly greeting: Response;
  readonly revision: string;
  readonly profiles: readonly AgreedProfile[];
}

/** A verified connection to a server, which takes an agent's messages as the agent sends them. */
export interface Link {
  readonly handshake: Handshake;
  request(request: Request, call: Call): Promise<Response>;
  notify(notification: Notification): void;
}
