import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { delimiter, dirname, isAbsolute, join } from 'node:path';
import { waitAtMost } from '../../rpc.js';
import { signalProcessGroup } from './process-tree.js';

const SYSTEM_FOLDER = /^(\/usr(\/local)?)?\/s?bin$/;
const SHELL_TIMEOUT_MS = 5000;
const MAX_PATH_LENGTH = 64 * 1024;
/** A start-up file may print anything before the answer. */
const MARK = '--mcp-firewall-path--';
const ANSWER = new RegExp(`${MARK}\\n(.+)\\n`);

/** The variables that a program needs to run and reach the network. Others may hold credentials. */
const INHERITED = new Set(
  [
    'HOME LANG LC_ALL LC_CTYPE LOGNAME PATH SHELL TERM TMPDIR TZ USER',
    'APPDATA COMSPEC HOMEDRIVE HOMEPATH LOCALAPPDATA PATHEXT PROCESSOR_ARCHITECTURE PROGRAMDATA',
    'PROGRAMFILES PROGRAMFILES(X86) SYSTEMDRIVE SYSTEMROOT TEMP TMP USERNAME USERPROFILE WINDIR',
    'ALL_PROXY HTTP_PROXY HTTPS_PROXY NO_PROXY NODE_USE_ENV_PROXY',
    'CURL_CA_BUNDLE NODE_EXTRA_CA_CERTS REQUESTS_CA_BUNDLE SSL_CERT_DIR SSL_CERT_FILE',
    'AWS_CA_BUNDLE DENO_CERT GIT_SSL_CAINFO NODE_USE_SYSTEM_CA PIP_CERT UV_NATIVE_TLS',
  ].flatMap((names) => names.split(' ')),
);

/**
 * The PATH for servers. A program started from the desktop gets only the system's folders, which
 * hold no `npx` or `uvx`, so the login shell is asked for the rest.
 */
export class CommandSearchPath {
  private readonly inherited: Record<string, string>;
  private readonly own: string[];
  private fromShell: string[] = [];
  private asking: Promise<void> | undefined;

  constructor(environment: NodeJS.ProcessEnv) {
    this.inherited = inheritedEnvironment(environment);
    this.own = (this.inherited.PATH ?? '').split(delimiter).filter(Boolean);
  }

  /** A command that is missing may have been installed since the shell was last asked. */
  async for(command: string): Promise<string> {
    const isBare = this.own.every((folder) => SYSTEM_FOLDER.test(folder));
    const isFound =
      command.includes('/') ||
      [...this.own, ...this.fromShell].some((folder) => existsSync(join(folder, command)));
    if (process.platform !== 'win32' && (!isFound || (isBare && this.fromShell.length === 0))) {
      await (this.asking ??= this.askShell().finally(() => (this.asking = undefined)));
    }
    // The user's own `node` or `python3` comes before the system's, as it does in a terminal.
    const folders = isBare ? [...this.fromShell, ...this.own] : [...this.own, ...this.fromShell];
    return [...new Set([...folders, dirname(process.execPath)])].join(delimiter);
  }

  private async askShell(): Promise<void> {
    // Interactive too, since version managers put themselves in .bashrc and .zshrc; and therefore
    // detached, or it would take over the terminal that the daemon runs in.
    const args = ['-i', '-l', '-c', `echo ${MARK}; /usr/bin/printenv PATH`];
    const shell: ChildProcess = spawn(this.inherited.SHELL || accountShell(), args, {
      env: this.inherited,
      stdio: ['ignore', 'pipe', 'ignore'],
      detached: true,
    });
    const path = await waitAtMost(SHELL_TIMEOUT_MS, readAnswer(shell));
    shell.stdout?.destroy();
    if (path) {
      this.fromShell = path.split(delimiter).filter(isAbsolute);
    } else if (shell.pid !== undefined) {
      signalProcessGroup(shell.pid, 'SIGKILL');
    }
  }
}

function readAnswer(shell: ChildProcess): Promise<string | undefined> {
  return new Promise((resolve) => {
    shell.on('error', () => resolve(undefined)).on('close', () => resolve(undefined));
    let output = '';
    shell.stdout?.setEncoding('utf8').on('data', (chunk: string) => {
      output = output.slice(-MAX_PATH_LENGTH) + chunk;
      const [, path] = ANSWER.exec(output) ?? [];
      if (path) {
        resolve(path);
      }
    });
  });
}

function accountShell(): string {
  try {
    return userInfo().shell ?? '/bin/sh';
  } catch {
    return '/bin/sh';
  }
}

/** Names are compared in upper case: Windows has `Path`, and curl reads `https_proxy`. */
export function inheritedEnvironment(environment: NodeJS.ProcessEnv): Record<string, string> {
  const inherited: Record<string, string> = {};
  for (const [name, value] of Object.entries(environment)) {
    if (value !== undefined && INHERITED.has(name.toUpperCase())) {
      inherited[process.platform === 'win32' ? name.toUpperCase() : name] = value;
    }
  }
  return inherited;
}
