import type { Caller } from '../caller.js';
import type { ServerConnection } from '../upstream/connection.js';

/** Knows for which agent connections a server process is running. */
export class ProcessOwners {
  private readonly owned = new WeakMap<Caller, ServerConnection[]>();

  note(caller: Caller, connection: ServerConnection): void {
    this.owned.set(caller, [...this.runningFor(caller), connection]);
  }

  has(caller: Caller): boolean {
    return this.runningFor(caller).length > 0;
  }

  private runningFor(caller: Caller): ServerConnection[] {
    return this.owned.get(caller)?.filter(({ isClosed }) => !isClosed) ?? [];
  }
}
