import { app } from 'electron';
import type { ControlClient } from '../../src/control/client.js';
import { messageOf } from '../../src/platform/errors.js';
import type { DesktopCommand } from './commands.js';
import { showMessageDialog } from './dialogs.js';
import { ApprovalNotifications } from './notifications.js';
import { canShowWithoutFocus } from './placement.js';
import { restrictWebContents } from './restrict-web-contents.js';
import { ensureDaemonRunning, type NodeRuntime } from './runtime.js';
import { installCliCommand, systemLoginItem } from './system.js';
import { TrayIcon } from './tray.js';
import {
  newlyWaitingRequests,
  watchDaemon,
  NO_DAEMON_SNAPSHOT,
  type DaemonSnapshot,
} from './watch-daemon.js';
import { WindowManager } from './windows.js';

/** Shows the daemon's state in the tray and in notifications, and runs the user's commands. */
export class DesktopApp {
  private readonly tray = new TrayIcon((command) => this.run(command));
  private readonly notifications = new ApprovalNotifications((command) => this.run(command));
  private readonly login = app.isPackaged ? systemLoginItem() : undefined;
  private readonly windows: WindowManager;
  private snapshot = NO_DAEMON_SNAPSHOT;
  private lastDaemon: string | undefined;

  constructor(
    private readonly client: ControlClient,
    private readonly runtime: NodeRuntime,
  ) {
    this.windows = new WindowManager(client);
    restrictWebContents(() => this.windows.origin, showError);
  }

  follow(signal: AbortSignal): Promise<void> {
    this.showTray();
    return watchDaemon(this.client, (snapshot) => this.update(snapshot), signal);
  }

  run(command: DesktopCommand): void {
    this.execute(command)
      .finally(() => {
        this.tray.invalidate();
        this.showTray();
      })
      .catch(showError);
  }

  private async execute(command: DesktopCommand): Promise<unknown> {
    switch (command.kind) {
      case 'answer':
        return this.client.answer(command.id, command.answer);
      case 'block':
        return this.client.setBlocked(command.isBlocked, 'tray');
      case 'review':
        return this.windows.show('prompt');
      case 'open':
        await this.startDaemonIfNeeded();
        return this.windows.show('main');
      case 'start-daemon':
        return this.startDaemonIfNeeded();
      case 'start-at-login':
        return this.login?.set(command.isOn);
      case 'install-command': {
        installCliCommand(this.runtime);
        return;
      }
      case 'quit':
        app.quit();
    }
  }

  private async startDaemonIfNeeded(): Promise<void> {
    if (!(await this.client.status())) {
      await ensureDaemonRunning(this.runtime, process.env);
    }
  }

  private update(snapshot: DaemonSnapshot): void {
    const [arrival] = newlyWaitingRequests(this.snapshot, snapshot);
    this.snapshot = snapshot;
    this.showTray();
    const waiting = [...snapshot.approvals, ...snapshot.consents];
    this.notifications.keepOnly(waiting);
    if (waiting.length === 0) {
      this.windows.closePrompt();
    }
    // The user did not ask for what follows, so a failure must not open a dialog and take the focus.
    const daemon = snapshot.status?.startedAt;
    if (daemon && daemon !== this.lastDaemon) {
      if (this.lastDaemon) {
        this.windows.reconnect().catch(console.error);
      }
      this.lastDaemon = daemon;
    }
    if (arrival && !this.windows.hasFocus) {
      this.notifications.announce(arrival);
      if (canShowWithoutFocus(process.env)) {
        this.windows.showPromptInactive().catch(console.error);
      }
    }
  }

  private showTray(): void {
    this.tray.show(this.snapshot, this.login && { startsAtLogin: this.login.isOn() });
  }
}

function showError(error: unknown): void {
  showMessageDialog('error', 'MCP Firewall', messageOf(error));
}
