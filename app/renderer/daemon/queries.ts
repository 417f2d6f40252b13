/** The parts of the daemon's state that several pages read. `refresher.ts` keeps them fresh. */
import {
  useMutation,
  useQuery,
  useQueryClient,
  type UseMutationResult,
  type UseQueryResult,
} from '@tanstack/react-query';
import { useApiClient, type WindowApiClient } from './api-client.js';
import type { ListedApproval, ListedConsent } from './types.js';

function useResource<Reply>(
  key: string,
  read: (daemon: WindowApiClient) => Promise<Reply>,
): UseQueryResult<Reply> {
  const daemon = useApiClient();
  return useQuery({ queryKey: [key], queryFn: () => read(daemon) });
}

export const useDaemonStatus = () =>
  useResource('status', (daemon) => daemon.request('GET /status'));
export const useGrants = () => useResource('grants', (daemon) => daemon.request('GET /grants'));
export const useServers = () => useResource('servers', (daemon) => daemon.request('GET /servers'));
export const useAgents = () => useResource('agents', (daemon) => daemon.request('GET /agents'));
export const usePinChanges = () => useResource('pins', (daemon) => daemon.request('GET /pins'));
export const useFlowHistories = () =>
  useResource('flows', (daemon) => daemon.request('GET /flows'));
export const useManagedFiles = () =>
  useResource('managed', (daemon) => daemon.request('GET /managed'));
export const useConfigFile = () => useResource('config', (daemon) => daemon.request('GET /config'));

/** The calls and the sign-ins that wait for the user, oldest first. */
export function useWaitingRequests(): UseQueryResult<(ListedApproval | ListedConsent)[]> {
  return useResource('approvals', async (daemon) => {
    const lists = [daemon.request('GET /approvals'), daemon.request('GET /consents')];
    return (await Promise.all(lists)).flat().sort((a, b) => a.time.localeCompare(b.time));
  });
}

/** An action by the user. It stays pending until the `stale` queries have been read again. */
export function useApiMutation<Input = void, Reply = unknown>(
  act: (daemon: WindowApiClient, input: Input) => Promise<Reply>,
  ...stale: string[]
): UseMutationResult<Reply, Error, Input> {
  const daemon = useApiClient();
  const queries = useQueryClient();
  return useMutation({
    mutationFn: (input: Input) => act(daemon, input),
    onSettled: () =>
      Promise.all(stale.map((key) => queries.invalidateQueries({ queryKey: [key] }))),
  });
}
