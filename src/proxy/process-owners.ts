import type { ConnectedAgent } from './connected-agent.js';
import type { ServerConnection } from './upstream/connection.js';

/** Knows for which agent connections a server process is running. */
export class ServerProcessOwners {
  private readonly owned = new WeakMap<ConnectedAgent, ServerConnection[]>();

  note(caller: ConnectedAgent, connection: ServerConnection): void {
    this.owned.set(caller, [...this.runningFor(caller), connection]);
  }

  has(caller: ConnectedAgent): boolean {
    return this.runningFor(caller).length > 0;
  }

  private runningFor(caller: ConnectedAgent): ServerConnection[] {
    return this.owned.get(caller)?.filter(({ isClosed }) => !isClosed) ?? [];
  }
}
