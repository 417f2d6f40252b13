import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import type { HomePaths } from './home.js';

/** The content of `daemon.json`. It is no proof of a daemon: a killed one leaves it behind. */
export interface DaemonAddress {
  readonly pid: number;
  readonly agentSocket: string;
  readonly controlSocket: string;
  readonly agentKey: string;
  readonly controlKey: string;
  /** Absent while the daemon has no HTTP endpoint. */
  readonly port?: number;
}

export function readDaemonAddress(home: HomePaths): DaemonAddress | undefined {
  try {
    const address: unknown = JSON.parse(readFileSync(home.addressFile, 'utf8'));
    return isAddress(address) ? address : undefined;
  } catch {
    return undefined;
  }
}

/** Only the holder of the daemon's lock may call this, or `removeDaemonAddress`. */
export function publishDaemonAddress(home: HomePaths, address: DaemonAddress): void {
  const draft = `${home.addressFile}.new`;
  writeFileSync(draft, JSON.stringify(address), { mode: 0o600 });
  renameSync(draft, home.addressFile);
}

export function removeDaemonAddress(home: HomePaths): void {
  rmSync(home.addressFile, { force: true });
}

/** Checked by hand because the shim reads the address, and must start without loading zod. */
function isAddress(value: unknown): value is DaemonAddress {
  const { pid, port, agentSocket, controlSocket, agentKey, controlKey }: Record<string, unknown> = {
    ...(typeof value === 'object' ? value : {}),
  };
  return (
    typeof pid === 'number' &&
    (port === undefined || typeof port === 'number') &&
    [agentSocket, controlSocket, agentKey, controlKey].every((text) => typeof text === 'string')
  );
}
