import { spawn, type ChildProcess } from 'node:child_process';

/**
 * Reads lists of process groups. When its input ends, it ends the groups of the last list and their
 * descendants, as `endProcessTree` would.
 */
const SCRIPT = `
while read -r line; do groups=$line; done
[ -n "$groups" ] || exit 0
groups="$groups $(ps -A -o pid= -o ppid= -o pgid= | awk -v known=" $groups " '
  { parent[$1] = $2; group[$1] = $3 }
  END {
    for (pid in group) if (group[pid] > 1 && !index(known, " " group[pid] " "))
      for (up = pid + 0; up > 1 && (up in group) && steps[pid]++ < 100; up = parent[up] + 0)
        if (index(known, " " group[up] " ")) print group[pid]
  }' | sort -u)"
for group in $groups; do kill -s TERM -- "-$group"; done
sleep 1
for group in $groups; do kill -s KILL -- "-$group"; done
`;

/**
 * Ends the servers if the daemon is killed. It is a shell script, since a second Node process would
 * use too much memory. On Windows, Node's children already end with it.
 */
export class OrphanWatchdog {
  private shell: ChildProcess | undefined;

  watch(groups: readonly number[]): void {
    this.shell ??= this.start();
    this.shell.stdin?.write(`${groups.join(' ')}\n`);
  }

  dismiss(): void {
    this.shell?.stdin?.end();
  }

  private start(): ChildProcess {
    const shell: ChildProcess = spawn('/bin/sh', ['-c', SCRIPT, 'mcp-firewall-watchdog'], {
      stdio: ['pipe', 'ignore', 'ignore'],
      env: { PATH: '/usr/bin:/bin' },
      cwd: '/',
      detached: true,
    });
    const forget = (): void => (this.shell = undefined);
    shell.on('error', forget).on('exit', forget).unref();
    // With no file handles left, a child has no pipes.
    shell.stdin?.on('error', () => undefined);
    return shell;
  }
}
