import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { delimiter, dirname, isAbsolute, join } from 'node:path';
import { within } from '../../rpc/cancellation.js';
import { inheritedEnvironment } from './environment.js';

const SYSTEM_FOLDER = /^(\/usr(\/local)?)?\/s?bin$/;
const SHELL_TIMEOUT_MS = 3000;
/** A start-up file may print anything before the answer. */
const MARK = '--mcp-firewall-path--';
const ANSWER = new RegExp(`${MARK}\\n(.+)\\n`);

/**
 * The PATH for servers. A program started from the desktop gets only the system's folders, which
 * hold no `npx` or `uvx`, so the login shell is asked for the rest.
 */
export class SearchPath {
  private readonly inherited: Record<string, string>;
  private readonly own: string[];
  private fromShell: Promise<string[]> | undefined;

  constructor(environment: NodeJS.ProcessEnv) {
    this.inherited = inheritedEnvironment(environment);
    this.own = (this.inherited.PATH ?? '').split(delimiter).filter(Boolean);
  }

  async for(command: string): Promise<string> {
    const isBare = this.own.every((folder) => SYSTEM_FOLDER.test(folder));
    const isFound =
      isAbsolute(command) || this.own.some((folder) => existsSync(join(folder, command)));
    if (process.platform !== 'win32' && (isBare || !isFound)) {
      this.fromShell ??= this.askShell();
    }
    const folders = [...this.own, ...((await this.fromShell) ?? []), dirname(process.execPath)];
    return [...new Set(folders)].join(delimiter);
  }

  private askShell(): Promise<string[]> {
    // Interactive too, since version managers put themselves in .bashrc and .zshrc; and therefore
    // detached, or it would take over the terminal that the daemon runs in.
    const args = ['-i', '-l', '-c', `echo ${MARK}; /usr/bin/printenv PATH`];
    const shell = spawn(this.inherited.SHELL ?? accountShell(), args, {
      env: this.inherited,
      stdio: ['ignore', 'pipe', 'ignore'],
      detached: true,
    });
    const answered = new Promise<string | undefined>((resolve) => {
      let output = '';
      shell.stdout.setEncoding('utf8').on('data', (chunk: string) => {
        output += chunk;
        const [, path] = ANSWER.exec(output) ?? [];
        if (path) {
          resolve(path);
        }
      });
      shell.on('error', () => resolve(undefined)).on('close', () => resolve(undefined));
    });
    return within(SHELL_TIMEOUT_MS, answered).then((path) => {
      shell.stdout.destroy();
      if (!path) {
        shell.kill('SIGKILL');
        this.fromShell = undefined;
      }
      return path?.split(delimiter).filter(isAbsolute) ?? [];
    });
  }
}

function accountShell(): string {
  try {
    return userInfo().shell ?? '/bin/sh';
  } catch {
    return '/bin/sh';
  }
}
