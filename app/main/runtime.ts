/** The daemon and the commands run on Node, never on Electron. docs/commands.md says why. */
import { execFile } from 'node:child_process';
import { join } from 'node:path';

export interface NodeRuntime {
  readonly node: string;
  readonly script: string;
}

const MAIN = join('cli', 'main.js');

/** `folder` is what packaging/runtime.js made. */
export function packagedNodeRuntime(folder: string, platform: NodeJS.Platform): NodeRuntime {
  return {
    node: join(folder, platform === 'win32' ? 'node.exe' : 'node'),
    script: join(folder, 'package', 'dist', MAIN),
  };
}

/** The Node that runs npm is the one that SQLite's module was built for. */
export function developmentNodeRuntime(
  appFolder: string,
  environment: NodeJS.ProcessEnv,
): NodeRuntime {
  return { node: environment.npm_node_execpath ?? 'node', script: join(appFolder, '..', MAIN) };
}

/** Starts a daemon unless one is running, and resolves once it serves the window. */
export function ensureDaemonRunning(
  { node, script }: NodeRuntime,
  env: NodeJS.ProcessEnv,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const options = { env, windowsHide: true };
    execFile(node, [script, 'ui', '--no-browser'], options, (error, _link, stderr) => {
      if (error) {
        reject(new Error(stderr.trim() || `The firewall did not start: ${error.message}`));
      } else {
        resolve();
      }
    });
  });
}
