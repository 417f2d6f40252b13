import { useAction } from '../daemon/queries.js';
import type { Block } from '../daemon/types.js';

export function useBlock() {
  return useAction(
    (daemon, isBlocked: boolean) => daemon.send('PUT', '/block', { isBlocked } satisfies Block),
    'status',
  );
}
