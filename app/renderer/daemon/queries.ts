/** The parts of the daemon's state that several pages read. `refresher.ts` keeps them fresh. */
import {
  useMutation,
  useQuery,
  useQueryClient,
  type UseMutationResult,
  type UseQueryResult,
} from '@tanstack/react-query';
import { useApiClient, type WindowApiClient } from './api-client.js';
import type {
  ListedAgent,
  ListedApproval,
  ConfigFileText,
  ListedConsent,
  AgentFlowHistory,
  ListedGrant,
  ManagedFileSummary,
  ListedPinChange,
  ListedServer,
  DaemonStatus,
} from './types.js';

function usePart<Reply>(name: string): UseQueryResult<Reply> {
  const daemon = useApiClient();
  return useQuery({ queryKey: [name], queryFn: () => daemon.get<Reply>(`/${name}`) });
}

export const useDaemonStatus = () => usePart<DaemonStatus>('status');
export const useGrants = () => usePart<ListedGrant[]>('grants');
export const useServers = () => usePart<ListedServer[]>('servers');
export const useAgents = () => usePart<ListedAgent[]>('agents');
export const usePinChanges = () => usePart<ListedPinChange[]>('pins');
export const useFlowHistories = () => usePart<AgentFlowHistory[]>('flows');
export const useManagedFiles = () => usePart<ManagedFileSummary[]>('managed');
export const useConfigFile = () => usePart<ConfigFileText>('config');

/** The calls and the sign-ins that wait for a person, oldest first. */
export function useWaitingRequests(): UseQueryResult<(ListedApproval | ListedConsent)[]> {
  const daemon = useApiClient();
  return useQuery({
    queryKey: ['approvals'],
    queryFn: async () => {
      const lists = [
        daemon.get<ListedApproval[]>('/approvals'),
        daemon.get<ListedConsent[]>('/consents'),
      ];
      return (await Promise.all(lists)).flat().sort((a, b) => a.time.localeCompare(b.time));
    },
  });
}

/** Something that a person does. It is pending until the `stale` parts show its effect. */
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
