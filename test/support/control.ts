import { vi } from 'vitest';
import type { ListedApproval } from '../../src/control/api.js';
import { ControlClient } from '../../src/control/client.js';
import type { TestFirewall } from './firewall.js';
import type { Json } from './transcript.js';

/** Calls the control API on the daemon's port, as the holder of `key`. */
export async function control(
  firewall: TestFirewall,
  route: string,
  body?: object,
  key = firewall.address.controlKey,
): Promise<{ status: number; body: Json }> {
  const [method, path] = route.split(' ');
  const response = await fetch(`http://127.0.0.1:${firewall.port}/api${path}`, {
    method,
    headers: { authorization: `Bearer ${key}` },
    body: body && JSON.stringify(body),
  });
  return { status: response.status, body: await response.json() };
}

/** The inbox, once it has this many approvals. */
export function inboxOf(firewall: TestFirewall, count = 1): Promise<ListedApproval[]> {
  const client = new ControlClient(firewall.home);
  return vi.waitUntil(
    async () => {
      const approvals = await client.approvals();
      return approvals.length === count && approvals;
    },
    { timeout: 30_000, interval: 10 },
  );
}
