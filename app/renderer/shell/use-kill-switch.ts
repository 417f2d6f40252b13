import { useApiMutation } from '../daemon/queries.js';
import type { Block } from '../daemon/types.js';

export function useKillSwitch() {
  return useApiMutation(
    (daemon, isBlocked: boolean) => daemon.send('PUT', '/block', { isBlocked } satisfies Block),
    'status',
  );
}
