import { createStarterConfigIfMissing } from '../config/first-config.js';
import type { DaemonStatus } from '../control/api.js';
import { withDatabase } from '../platform/database/database.js';
import { DatabaseWriter } from '../platform/database/writer.js';
import { messageOf } from '../platform/errors.js';
import type { HomePaths } from '../platform/home/home.js';
import { VERSION } from '../platform/home/version.js';
import { composeDaemon } from './compose.js';
import { createConnectCommands } from './connect-commands.js';
import type { ServeOptions } from './daemon.js';
import { createDaemonLog } from './log.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Runs the daemon in this process, and resolves when it has stopped. The caller holds the lock. */
export function runDaemon(
  home: HomePaths,
  options: ServeOptions,
  onStarted: () => void,
): Promise<void> {
  const log = createDaemonLog(options.background ? home.logFile : undefined);
  const isStarter = createStarterConfigIfMissing(home);

  return withDatabase(home.databaseFile, async (database) => {
    // The daemon writes at the log's end. A larger cache would only fill up with pages it is done with.
    database.pragma('cache_size = -2000');
    const daemon = await composeDaemon(home, database, log, options);
    // One connection's mishap must not end every agent's. Its own request has been refused by now.
    process.on('unhandledRejection', (error) =>
      log(`Internal error: ${daemon.parts.vault.redactor.mask(messageOf(error))}`),
    );
    for (const signal of STOP_SIGNALS) {
      // Not `once`: under npm, one Ctrl+C arrives twice.
      process.on(signal, () => daemon.requestStop(`it received ${signal}`));
    }
    const stopWatching = new DatabaseWriter(database).watchFiles(log);
    try {
      await daemon.start();
      if (options.background) {
        log(`MCP Firewall ${VERSION} is running (pid ${process.pid}).`);
      } else {
        process.stdout.write(startupBanner(home, daemon.status(), isStarter));
      }
      onStarted();
      await daemon.stopRequested;
    } finally {
      await daemon.close();
      stopWatching();
    }
  });
}

/** What `serve` says once it is ready: where it is, and what to do next. */
function startupBanner(home: HomePaths, status: DaemonStatus, isStarter: boolean): string {
  const lines = [
    `MCP Firewall ${status.version} is running (pid ${status.pid}). Ctrl+C stops it.`,
    `  Config: ${home.configFile}${isStarter ? ' (a new starter: edit it)' : ''}`,
    ...status.managedFiles.map((file) => `  Managed: ${file}`),
    `  HTTP:   http://127.0.0.1:${String(status.port)}/mcp/SERVER`,
    '  Window: run "mcp-firewall ui" to approve calls and read the log',
    '',
    ...nextStep(home, status),
  ];
  return `${lines.join('\n')}\n\n`;
}

function nextStep(home: HomePaths, { servers }: DaemonStatus): string[] {
  if (servers.length === 0) {
    return ['There are no servers yet. Add one: mcp-firewall servers add NAME -- COMMAND ARGS...'];
  }
  return [
    'To connect Claude Code, run this in your project folder:',
    '',
    ...servers.map(({ name }) => `  ${createConnectCommands(home).throughShim(name)}`),
  ];
}
