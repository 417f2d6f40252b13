/** Tells a suspended daemon from a busy one, and says what to do about each. */
import { readFile } from 'node:fs/promises';

/** Whether a signal, such as Ctrl+Z's, has stopped the process. False if the system cannot tell. */
export async function isSuspended(pid: number): Promise<boolean> {
  try {
    if (process.platform === 'linux') {
      // proc(5): the state follows the program's name, which is in parentheses and may contain some.
      return /\) T [^)]*$/.test(await readFile(`/proc/${pid}/stat`, 'utf8'));
    }
    if (process.platform === 'win32') {
      return false;
    }
    // Loaded here because the shim imports this file, and must start quickly.
    const { execFile } = await import('node:child_process');
    return await new Promise((resolve) => {
      execFile('/bin/ps', ['-o', 'state=', '-p', String(pid)], (_, state) =>
        resolve(state.trim().startsWith('T')),
      );
    });
  } catch {
    return false;
  }
}

/** The daemon accepts connections, but does not answer on them. */
export class NoAnswerError extends Error {
  readonly problem: string;
  readonly fix: string;

  constructor(pid: number, cause: 'suspended' | 'timeout') {
    const end = `"${killCommand(pid)}". The next agent that connects starts a new daemon.`;
    const [problem, fix] =
      cause === 'suspended'
        ? [
            `The daemon (pid ${pid}) does not answer, because its process is suspended.`,
            `Resume it with "kill -CONT ${pid}", or end it with ${end}`,
          ]
        : [`The daemon (pid ${pid}) does not answer.`, `End it with ${end}`];
    super(`${problem} ${fix}`);
    this.problem = problem;
    this.fix = fix;
  }
}

/** A process that is frozen cannot handle a gentler signal. */
export function killCommand(pid: number): string {
  return process.platform === 'win32' ? `taskkill /F /PID ${pid}` : `kill -9 ${pid}`;
}
