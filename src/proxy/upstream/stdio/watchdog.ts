import { spawn, type ChildProcess } from 'node:child_process';

/** Reads lists of process groups, and ends the last one when its input ends. */
const SCRIPT = `
while read -r line; do groups=$line; done
[ -n "$groups" ] || exit 0
for group in $groups; do kill -s TERM -- "-$group"; done
sleep 1
for group in $groups; do kill -s KILL -- "-$group"; done
`;

/**
 * Ends the servers if the daemon is killed and cannot. It is a shell, since a second Node would
 * cost more memory than it saves. Windows needs none: there Node ends its children with itself.
 */
export class Watchdog {
  private shell: ChildProcess | undefined;

  watch(groups: readonly number[]): void {
    this.shell ??= this.start();
    this.shell.stdin?.write(`${groups.join(' ')}\n`);
  }

  dismiss(): void {
    this.shell?.stdin?.end();
  }

  private start(): ChildProcess {
    const shell = spawn('/bin/sh', ['-c', SCRIPT, 'mcp-firewall-watchdog'], {
      stdio: ['pipe', 'ignore', 'ignore'],
      env: { PATH: '/usr/bin:/bin' },
      cwd: '/',
      detached: true,
    });
    const forget = (): void => (this.shell = undefined);
    shell.on('error', forget).on('exit', forget).unref();
    shell.stdin.on('error', () => undefined);
    return shell;
  }
}
