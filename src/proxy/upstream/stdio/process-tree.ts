/** Ends a server process together with its descendants, even if the daemon is killed. */
import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';

const GRACE_MS = 1000;
const POLL_MS = 20;
const run = promisify(execFile);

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

/** Closes stdin, then sends SIGTERM, then SIGKILL (MCP 2025-11-25, Lifecycle: Shutdown). */
export async function endProcessTree(child: ChildProcess): Promise<void> {
  child.stdin?.end();
  if (child.pid !== undefined) {
    await (process.platform === 'win32' ? endOnWindows(child) : endGroups(child.pid));
  }
  // A descendant that survived could otherwise keep these pipes open indefinitely.
  child.stdin?.destroy();
  setTimeout(() => child.stdio.forEach((stream) => stream?.destroy()), GRACE_MS).unref();
}

/** Returns whether the process group exists. */
export function signalProcessGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch {
    return false;
  }
}

/** If the server exits by itself, what it has detached, such as a browser, is left running. */
async function endGroups(own: number): Promise<void> {
  let groups = [own];
  const isGone = (): boolean => {
    groups = groups.filter((group) => signalProcessGroup(group, 0));
    return groups.length === 0;
  };
  if (await becomesTrue(isGone)) {
    return;
  }
  groups = await groupsBelow(own);
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    groups.forEach((group) => signalProcessGroup(group, signal));
    if (await becomesTrue(isGone)) {
      return;
    }
  }
}

/** A wrapper such as `timeout`, or a shell with job control, puts its child in another group. */
async function groupsBelow(own: number): Promise<number[]> {
  const options = { env: { PATH: '/bin:/usr/bin' }, timeout: GRACE_MS };
  const listing = await run('ps', ['-A', '-o', 'pid=', '-o', 'ppid=', '-o', 'pgid='], options).then(
    ({ stdout }) => stdout,
    () => '',
  );
  return descendantProcessGroups(listing, own);
}

/** `listing` has a process on each line: its id, its parent's and its group's. */
export function descendantProcessGroups(listing: string, own: number): number[] {
  const processes = Array.from(listing.matchAll(/(\d+) +(\d+) +(\d+)/g), (columns) => ({
    pid: Number(columns[1]),
    parent: Number(columns[2]),
    group: Number(columns[3]),
  }));
  const tree = new Set(processes.filter(({ group }) => group === own));
  // Iterating a `Set` also visits the entries added during the loop.
  for (const { pid } of tree) {
    processes.filter(({ parent }) => parent === pid).forEach((below) => tree.add(below));
  }
  // To `kill`, group 0 means our own group, and group 1 means every process.
  const groups = Array.from(tree, ({ group }) => group).filter((group) => group > 1);
  return [...new Set([own, ...groups])];
}

async function endOnWindows(child: ChildProcess): Promise<void> {
  const isGone = (): boolean => child.exitCode !== null || child.signalCode !== null;
  if (!(await becomesTrue(isGone))) {
    // By its full path, since Windows would look in the working directory first.
    const taskkill = join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'taskkill.exe');
    const args = ['/pid', String(child.pid), '/T', '/F'];
    await run(taskkill, args, { windowsHide: true }).catch(() => child.kill());
    await becomesTrue(isGone);
  }
}

async function becomesTrue(condition: () => boolean): Promise<boolean> {
  for (let waited = 0; waited < GRACE_MS && !condition(); waited += POLL_MS) {
    await delay(POLL_MS);
  }
  return condition();
}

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
