import { ControlClient } from '../../control/client.js';
import type { DaemonStatus } from '../../control/schema.js';
import { messageOf } from '../../platform/errors.js';
import { hasConfig, type HomePaths } from '../../platform/home/home.js';
import { VERSION } from '../../platform/home/version.js';
import { startDaemon } from '../daemon/start.js';
import type { DoctorFinding } from './finding.js';

const check = 'daemon';

interface Examined {
  readonly findings: DoctorFinding[];
  /** Absent if no daemon answers. */
  readonly status?: DaemonStatus;
}

/** No daemon is no fault, since an agent would start one. So this does the same, if one can start. */
export async function checkDaemon(
  home: HomePaths,
  earlier: readonly DoctorFinding[],
): Promise<Examined> {
  const client = new ControlClient(home);
  try {
    const running = await client.reload();
    if (running) {
      return examined(running, `It is running (pid ${running.pid}).`);
    }
    const obstacle = earlier.find(({ status }) => status === 'failure');
    if (obstacle) {
      return skipped(`None runs, and none can start until the ${obstacle.check} is mended.`);
    }
    // A first start would write the starter config, which nobody has asked for.
    if (!hasConfig(home)) {
      return skipped('None runs, and there is no config to start one with.');
    }
    await startDaemon(home);
    const started = await client.status();
    if (!started) {
      throw new Error('The daemon stopped as soon as it had started.');
    }
    return examined(started, `None was running. One has been started (pid ${started.pid}).`);
  } catch (error) {
    const fix = `See ${home.logFile}, or watch a start with: mcp-firewall serve`;
    return { findings: [{ check, status: 'failure', message: messageOf(error), fix }] };
  }
}

function skipped(message: string): Examined {
  return { findings: [{ check, status: 'skipped', message }] };
}

function examined(status: DaemonStatus, message: string): Examined {
  const findings: DoctorFinding[] = [{ check, status: 'ok', message }];
  const warn = (warning: string, fix: string): void => {
    findings.push({ check, status: 'warning', message: warning, fix });
  };
  if (status.version !== VERSION) {
    warn(
      `It is version ${status.version}, and this command is ${VERSION}.`,
      'End it, and the next agent starts the installed one: mcp-firewall stop',
    );
  }
  if (status.configProblem !== undefined) {
    warn(
      'It keeps to the last good config, and the checks below are of that one.',
      'Mend the config. The daemon loads it when you save it.',
    );
  }
  if (status.isBlocked) {
    warn('Every call is blocked.', 'Lift the block with: mcp-firewall unblock');
  }
  return { findings, status };
}
