import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { messageOf, systemErrorCode } from '../platform/errors.js';

interface Binding {
  readonly server: Server;
  /** May be 0, for any free port. */
  readonly wanted: number;
  readonly port: number;
}

/** The HTTP endpoint on loopback, which can move to another port while the daemon runs. */
export class HttpPort {
  /** Why the endpoint is not on the port last asked for. */
  problem: string | undefined;

  private binding: Binding | undefined;

  constructor(private readonly createServer: () => Server) {}

  get port(): number | undefined {
    return this.binding?.port;
  }

  /** Stays where it is if the port cannot be had. Calls in flight on the old port finish there. */
  async moveTo(wanted: number): Promise<void> {
    if (wanted === this.binding?.wanted || wanted === this.port) {
      this.problem = undefined;
      return;
    }
    const server = this.createServer();
    try {
      await once(server.listen(wanted, '127.0.0.1'), 'listening');
    } catch (error) {
      this.problem = describeFailure(wanted, error);
      return;
    }
    this.close();
    // The cast holds because the server listens on TCP.
    this.binding = { server, wanted, port: (server.address() as AddressInfo).port };
    this.problem = undefined;
  }

  close(): void {
    this.binding?.server.close();
    this.binding = undefined;
  }
}

function describeFailure(port: number, error: unknown): string {
  const isTaken = systemErrorCode(error) === 'EADDRINUSE';
  return isTaken
    ? `Port ${port} is already in use. End the program that has it, or set another "port" in the config.`
    : `Cannot listen on port ${port} (${messageOf(error)}). Set another "port" in the config.`;
}
