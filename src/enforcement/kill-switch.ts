import { EventEmitter } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import type { Database } from '../platform/database/database.js';
import { DatabaseWriter } from '../platform/database/writer.js';
import type { ActingUser } from './approvals/approval-request.js';
import { ApprovalConflictError, type UserActionLog } from './approvals/approval-service.js';
import type { Call } from './call.js';
import { deniedByKillSwitch } from './denial.js';

/** These keep a connection alive, list what is on offer, or stop work. None carries content. */
const REQUESTS_THAT_PASS = new Set([
  'initialize',
  'server/discover',
  'ping',
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'roots/list',
  'logging/setLevel',
  'resources/unsubscribe',
  'subscriptions/listen',
  'tasks/get',
  'tasks/list',
  'tasks/cancel',
]);
const AGENT_NOTIFICATIONS_THAT_PASS = new Set([
  'notifications/initialized',
  'notifications/cancelled',
  'notifications/roots/list_changed',
]);

/**
 * "Block every call". It is stored both as a file and in the database, and either one keeps it on.
 * So a restart does not lift it, even if the database was locked or has been replaced.
 */
export class KillSwitch {
  readonly events = new EventEmitter<{ block: [] }>();
  isOn: boolean;
  /** How often the user has blocked. An unblock that began before the last time is out of date. */
  private blocks = 0;
  private readonly writer: DatabaseWriter;

  constructor(
    private readonly database: Database,
    private readonly file: string,
    private readonly log: UserActionLog,
  ) {
    this.writer = new DatabaseWriter(database);
    this.isOn =
      existsSync(file) ||
      database.prepare("SELECT 1 FROM switches WHERE name = 'blocked'").get() !== undefined;
  }

  /**
   * Throws if the switch is on and the call could carry content. `method` is that of a further
   * request which the firewall is about to send for the call, such as a poll of its task.
   */
  check(call: Call, method = call.method): void {
    if (this.isOn && !passesWhileBlocked(call, method)) {
      throw deniedByKillSwitch(call);
    }
  }

  /** Throws if the switch is on, whatever the call's method. */
  checkContent(call: Call): void {
    if (this.isOn) {
      throw deniedByKillSwitch(call);
    }
  }

  /** Takes effect at once, and succeeds even while the database cannot be written. */
  async block(actor: ActingUser): Promise<void> {
    this.blocks += 1;
    this.isOn = true;
    const insert = (): unknown =>
      this.database.exec("INSERT OR IGNORE INTO switches VALUES ('blocked')");
    const stored = [
      succeeds(() => writeFileSync(this.file, '', { mode: 0o600 })),
      succeeds(() => this.writer.writeWithoutWaiting(insert)),
    ];
    this.events.emit('block');
    await this.log.recordAfter('firewall/block', actor, 'blocked every call');
    if (!stored.includes(true)) {
      throw new Error(
        "Every call is blocked now, but a restart would lift the block, because the firewall's " +
          'home cannot be written. Check its permissions and free space, and block again.',
      );
    }
  }

  async unblock(actor: ActingUser): Promise<void> {
    const { blocks } = this;
    await this.log.recordBefore('firewall/unblock', actor, 'lifted the block');
    if (blocks !== this.blocks) {
      throw new ApprovalConflictError(
        'The kill switch was turned on again in the meantime, so every call stays blocked.',
      );
    }
    this.writer.write(() => this.database.exec("DELETE FROM switches WHERE name = 'blocked'"));
    rmSync(this.file, { force: true });
    this.isOn = false;
  }
}

/** A server may go on reporting about the calls that it is already running. */
function passesWhileBlocked({ kind, from, implies = [] }: Call, method: string): boolean {
  if (kind !== 'notification') {
    return [method, ...implies.map((each) => each.method)].every((each) =>
      REQUESTS_THAT_PASS.has(each),
    );
  }
  return from === 'agent'
    ? AGENT_NOTIFICATIONS_THAT_PASS.has(method)
    : method.startsWith('notifications/');
}

function succeeds(work: () => unknown): boolean {
  try {
    work();
    return true;
  } catch {
    return false;
  }
}
