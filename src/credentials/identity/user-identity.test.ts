import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { temporaryFolder } from '../../../test/support/database.js';
import { LiveConfig } from '../../config/live.js';
import type { VaultContext } from '../oauth/context.js';
import { UserIdentityService } from './user-identity.js';

it('uses no keychain, network or timer without a provider', async () => {
  const folder = temporaryFolder();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  writeFileSync(join(folder, 'config.yaml'), 'identity: { user: dev }');
  const touched = vi.fn();
  const watched = new Proxy({}, { get: touched });
  const config = new LiveConfig(join(folder, 'config.yaml'));

  const context = { config, keychain: watched, network: watched } as VaultContext;
  const identity = new UserIdentityService(context);
  expect(identity.current.user).toBe('dev');
  expect([identity.pendingRefresh(), identity.signInError]).toEqual([undefined, undefined]);
  expect(vi.getTimerCount()).toBe(0);
  await identity.close();
  expect(touched).not.toHaveBeenCalled();
});
