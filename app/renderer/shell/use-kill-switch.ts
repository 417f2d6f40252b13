import { useApiMutation } from '../daemon/queries.js';

export function useKillSwitch() {
  return useApiMutation(
    (daemon, isBlocked: boolean) => daemon.request('PUT /block', { body: { isBlocked } }),
    'status',
  );
}
