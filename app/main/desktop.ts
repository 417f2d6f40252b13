import { app } from 'electron';
import type { ControlClient } from '../../src/control/client.js';
import type { Command } from './commands.js';
import { confine } from './confine.js';
import { arrivals, followDaemon, NO_DAEMON, type Snapshot } from './follow.js';
import { Notifications } from './notifications.js';
import { canShowWithoutFocus } from './placement.js';
import { ensureDaemon, type Runtime } from './runtime.js';
import { installCommand, loginItem } from './system.js';
import { messageOf, tell } from './tell.js';
import { TrayIcon } from './tray.js';
import { Windows } from './windows.js';

/** Shows the daemon's state, and carries a person's commands out. */
export class Desktop {
  private readonly tray = new TrayIcon((command) => this.run(command));
  private readonly notifications = new Notifications((command) => this.run(command));
  private readonly login = app.isPackaged ? loginItem() : undefined;
  private readonly windows: Windows;
  private snapshot = NO_DAEMON;
  private lastDaemon: string | undefined;

  constructor(
    private readonly client: ControlClient,
    private readonly runtime: Runtime,
  ) {
    this.windows = new Windows(client);
    confine(() => this.windows.origin, showError);
  }

  follow(signal: AbortSignal): Promise<void> {
    this.showTray();
    return followDaemon(this.client, (snapshot) => this.update(snapshot), signal);
  }

  run(command: Command): void {
    this.carryOut(command)
      .finally(() => {
        this.tray.invalidate();
        this.showTray();
      })
      .catch(showError);
  }

  private async carryOut(command: Command): Promise<void> {
    switch (command.kind) {
      case 'answer':
        return this.client.answer(command.id, command.answer);
      case 'block':
        return this.client.setBlocked(command.isBlocked, 'tray');
      case 'review':
        return this.windows.show('prompt');
      case 'open':
        await this.findDaemon();
        return this.windows.show('main');
      case 'start-daemon':
        return this.findDaemon();
      case 'start-at-login':
        return this.login?.set(command.isOn);
      case 'install-command': {
        installCommand(this.runtime);
        return;
      }
      case 'quit':
        app.quit();
    }
  }

  private async findDaemon(): Promise<void> {
    if (!(await this.client.status())) {
      await ensureDaemon(this.runtime, process.env);
    }
  }

  private update(snapshot: Snapshot): void {
    const [arrival] = arrivals(this.snapshot, snapshot);
    this.snapshot = snapshot;
    this.showTray();
    const waiting = [...snapshot.approvals, ...snapshot.consents];
    this.notifications.keepOnly(waiting);
    if (waiting.length === 0) {
      this.windows.closePrompt();
    }
    // Nobody has asked for what follows, so a failure must not raise a dialog, which takes the focus.
    const daemon = snapshot.status?.startedAt;
    if (daemon && daemon !== this.lastDaemon) {
      if (this.lastDaemon) {
        this.windows.relink().catch(console.error);
      }
      this.lastDaemon = daemon;
    }
    if (arrival && !this.windows.hasFocus) {
      this.notifications.announce(arrival);
      if (canShowWithoutFocus(process.env)) {
        this.windows.offerPrompt().catch(console.error);
      }
    }
  }

  private showTray(): void {
    this.tray.show(this.snapshot, this.login && { startsAtLogin: this.login.isOn() });
  }
}

function showError(error: unknown): void {
  tell('error', 'MCP Firewall', messageOf(error));
}
