import { createStarterConfigIfMissing } from '../config/first-config.js';
import { withDatabase } from '../platform/database/database.js';
import { DatabaseWriter } from '../platform/database/writer.js';
import { messageOf } from '../platform/errors.js';
import type { HomePaths } from '../platform/home/home.js';
import { VERSION } from '../platform/home/version.js';
import { composeDaemon } from './compose.js';
import type { Daemon, ServeOptions } from './daemon.js';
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
    // The daemon only appends to the log, so a larger cache would hold pages that it never reads.
    database.pragma('cache_size = -2000');
    const daemon = await composeDaemon(home, database, log, options);
    // An error in one connection must not end the others. Its own request has been refused by now.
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
        process.stdout.write(startupBanner(daemon, isStarter));
      }
      onStarted();
      await daemon.stopRequested;
    } finally {
      await daemon.close();
      stopWatching();
    }
  });
}

/** What `serve` prints once it is ready: where things are, and what to do next. */
function startupBanner(daemon: Daemon, isStarter: boolean): string {
  const { home, connectCommands } = daemon.parts;
  const { version, pid, port, managedFiles, servers } = daemon.status();
  const lines = [
    `MCP Firewall ${version} is running (pid ${pid}). Ctrl+C stops it.`,
    `  Config: ${home.configFile}${isStarter ? ' (a new starter config: edit it)' : ''}`,
    ...managedFiles.map((file) => `  Managed: ${file}`),
    `  HTTP:   http://127.0.0.1:${String(port)}/mcp/SERVER`,
    '  Window: run "mcp-firewall ui" to approve calls and read the log',
    '',
    servers.length === 0
      ? 'There are no servers yet. Add one: mcp-firewall servers add NAME -- COMMAND ARGS...'
      : 'To connect Claude Code, run this in your project folder:\n',
    ...servers.map(({ name }) => `  ${connectCommands.throughShim(name)}`),
  ];
  return `${lines.join('\n')}\n\n`;
}
