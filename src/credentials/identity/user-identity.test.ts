import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { LiveConfig } from '../../config/live.js';
import type { VaultContext } from '../oauth/context.js';
import { UserIdentityService } from './user-identity.js';

it('uses no keychain, network or timer without a provider', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'mcpfw-'));
  vi.useFakeTimers();
  onTestFinished(() => {
    vi.useRealTimers();
    rmSync(folder, { recursive: true });
  });
  writeFileSync(join(folder, 'config.yaml'), 'identity: { user: dev }');
  const touched = vi.fn();
  const watched = new Proxy({}, { get: touched });
  const config = new LiveConfig(join(folder, 'config.yaml'));

  const identity = new UserIdentityService({
    config,
    keychain: watched,
    network: watched,
  } as VaultContext);
  expect([identity.current.user, identity.pendingRefresh(), identity.signInError]).toEqual([
    'dev',
    undefined,
    undefined,
  ]);
  expect(vi.getTimerCount()).toBe(0);
  await identity.close();
  expect(touched).not.toHaveBeenCalled();
});
