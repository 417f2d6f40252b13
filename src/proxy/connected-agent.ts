import { CallAuditor } from '../enforcement/call-auditor.js';
import type { Caller } from '../enforcement/call.js';
import type { Enforcement } from '../enforcement/enforcement.js';
import { Backpressure } from './backpressure.js';
import type { McpRequest } from './wire/message.js';
import { clientNameOf } from './wire/protocol.js';

export interface CallerCredentials {
  readonly transport: 'stdio' | 'http';
  /** Proven by a token over HTTP; only a claim over stdio. */
  readonly name?: string;
  /** The agent's working directory. Only a shim can tell it. */
  readonly project?: string;
  /** The servers that its token is limited to. */
  readonly servers?: readonly string[];
  /** For the window, where the user can switch a denied tool back on. */
  readonly seesAllTools?: boolean;
}

export function mayUseServer({ servers }: CallerCredentials, server: string): boolean {
  return servers?.includes(server) ?? true;
}

/** Who is on the agent's end of a connection. */
export class ConnectedAgent implements Caller {
  /** What the client calls itself. */
  client: string | undefined;
  /** Each stops what is read from one side of this connection. No other connection shares them. */
  readonly backpressure = { agent: new Backpressure(), server: new Backpressure() };

  constructor(readonly credentials: CallerCredentials) {}

  get name(): string {
    return this.credentials.name ?? this.client ?? 'unknown';
  }

  get isVerified(): boolean {
    return this.credentials.transport === 'http' && this.credentials.name !== undefined;
  }

  get project(): string | undefined {
    return this.credentials.project;
  }

  get seesAllTools(): boolean {
    return this.credentials.seesAllTools ?? false;
  }

  mayUse(server: string): boolean {
    return mayUseServer(this.credentials, server);
  }

  /** An auditor that pauses both sides of the connection while its records pile up. */
  createAuditor(enforcement: Enforcement): CallAuditor {
    const auditor: CallAuditor = new CallAuditor(enforcement, this, (isCongested) => {
      for (const side of Object.values(this.backpressure)) {
        if (isCongested) {
          side.pause(auditor);
        } else {
          side.resume(auditor);
        }
      }
    });
    return auditor;
  }

  /** The first name given counts, so that a connection cannot change who the rules take it for. */
  learnFrom(request: McpRequest): void {
    this.client ??= clientNameOf(request);
  }
}
