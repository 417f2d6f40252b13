import {
  app,
  BrowserWindow,
  nativeTheme,
  screen,
  type BrowserWindowConstructorOptions,
} from 'electron';
import type { ControlClient } from '../../src/control/client.js';
import { systemErrorCode } from '../../src/platform/errors.js';
import { promptWindowBounds } from './placement.js';
import { SECURE_WEB_PREFERENCES } from './web-security.js';

type WindowName = 'main' | 'prompt';

interface OpenWindow {
  readonly window: BrowserWindow;
  readonly loaded: Promise<void>;
}

/** The main window and the small approval window. Each exists only while it is open. */
export class WindowManager {
  /** Where the daemon serves the page. */
  origin: string | undefined;
  private readonly open = new Map<WindowName, OpenWindow>();

  constructor(private readonly client: ControlClient) {}

  get hasFocus(): boolean {
    return BrowserWindow.getFocusedWindow() !== null;
  }

  /** Shows and focuses a window that the user has asked for. */
  async show(name: WindowName): Promise<void> {
    const window = await this.ready(name);
    if (name === 'main') {
      await app.dock?.show();
    }
    if (window?.isDestroyed() === false) {
      if (window.isMinimized()) {
        window.restore();
      }
      window.show();
      app.focus({ steal: true });
      window.focus();
    }
  }

  /** Shows the prompt for a new call without taking the keyboard focus. */
  async showPromptInactive(): Promise<void> {
    const window = await this.ready('prompt');
    if (window?.isVisible() === false) {
      window.showInactive();
    }
  }

  closePrompt(): void {
    this.discard('prompt');
  }

  /** Loads a new link, because a restarted daemon has new keys and may have another port. */
  async reconnect(): Promise<void> {
    const main = this.open.get('main')?.window;
    if (main) {
      const page = /#\/(\w+)/.exec(main.webContents.getURL())?.[1] ?? '';
      await this.load(main, page);
    }
  }

  /** Gives undefined if the window was closed while it loaded. */
  private async ready(name: WindowName): Promise<BrowserWindow | undefined> {
    const { window, loaded } = this.open.get(name) ?? this.create(name);
    try {
      await loaded;
    } catch (error) {
      if (!window.isDestroyed()) {
        this.discard(name);
        throw error;
      }
    }
    return window.isDestroyed() ? undefined : window;
  }

  private create(name: WindowName): OpenWindow {
    const window = new BrowserWindow({
      ...(name === 'main' ? MAIN_OPTIONS : promptOptions()),
      title: 'MCP Firewall',
      show: false,
      // The page enables its buttons a moment after it becomes visible, so it must know when.
      paintWhenInitiallyHidden: false,
      autoHideMenuBar: true,
      backgroundColor: nativeTheme.shouldUseDarkColors ? '#1a1c20' : '#ffffff',
      webPreferences: { ...SECURE_WEB_PREFERENCES, devTools: !app.isPackaged },
    });
    window.webContents.on('render-process-gone', () => window.destroy());
    window.on('closed', () => {
      if (this.open.get(name)?.window === window) {
        this.open.delete(name);
      }
      if (name === 'main') {
        app.dock?.hide();
      }
    });
    if (name === 'prompt') {
      const options = { visibleOnFullScreen: true, skipTransformProcessType: true };
      window.setVisibleOnAllWorkspaces(true, options);
    }
    const open = { window, loaded: this.load(window, name === 'main' ? '' : 'prompt') };
    this.open.set(name, open);
    return open;
  }

  private async load(window: BrowserWindow, page: string): Promise<void> {
    const { url } = await this.client.link();
    const { origin } = new URL(url);
    this.origin = origin;
    await window.loadURL(`${url}&page=${page}`).catch((error: unknown) => {
      // The page cuts a load short when it reloads. Electron's message would quote the link.
      if (systemErrorCode(error) !== 'ERR_ABORTED') {
        throw new Error(`The window could not be loaded from ${origin}. Try again.`);
      }
    });
  }

  private discard(name: WindowName): void {
    this.open.get(name)?.window.destroy();
    this.open.delete(name);
  }
}

const MAIN_OPTIONS = { width: 1180, height: 780, minWidth: 760, minHeight: 520 };

function promptOptions(): BrowserWindowConstructorOptions {
  const { workArea } = screen.getDisplayNearestPoint(screen.getCursorScreenPoint());
  return {
    ...promptWindowBounds(workArea, process.platform),
    alwaysOnTop: true,
    minimizable: false,
    maximizable: false,
    fullscreenable: false,
  };
}
