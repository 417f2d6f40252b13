/** The parts of the daemon's state that several pages read. `refresher.ts` keeps them fresh. */
import {
  useMutation,
  useQuery,
  useQueryClient,
  type UseMutationResult,
  type UseQueryResult,
} from '@tanstack/react-query';
import { useDaemon, type Daemon } from './daemon.js';
import type {
  Agent,
  Approval,
  ConfigFile,
  Consent,
  FlowHistory,
  Grant,
  ManagedFile,
  PinChange,
  Server,
  Status,
} from './types.js';

function usePart<Reply>(name: string): UseQueryResult<Reply> {
  const daemon = useDaemon();
  return useQuery({ queryKey: [name], queryFn: () => daemon.get<Reply>(`/${name}`) });
}

export const useStatus = () => usePart<Status>('status');
export const useGrants = () => usePart<Grant[]>('grants');
export const useServers = () => usePart<Server[]>('servers');
export const useAgents = () => usePart<Agent[]>('agents');
export const usePins = () => usePart<PinChange[]>('pins');
export const useFlows = () => usePart<FlowHistory[]>('flows');
export const useManaged = () => usePart<ManagedFile[]>('managed');
export const useConfigFile = () => usePart<ConfigFile>('config');

/** The calls and the sign-ins that wait for a person, oldest first. */
export function useWaiting(): UseQueryResult<(Approval | Consent)[]> {
  const daemon = useDaemon();
  return useQuery({
    queryKey: ['approvals'],
    queryFn: async () => {
      const lists = [daemon.get<Approval[]>('/approvals'), daemon.get<Consent[]>('/consents')];
      return (await Promise.all(lists)).flat().sort((a, b) => a.time.localeCompare(b.time));
    },
  });
}

/** Something that a person does. It is pending until the `stale` parts show its effect. */
export function useAction<Input = void, Reply = unknown>(
  act: (daemon: Daemon, input: Input) => Promise<Reply>,
  ...stale: string[]
): UseMutationResult<Reply, Error, Input> {
  const daemon = useDaemon();
  const queries = useQueryClient();
  return useMutation({
    mutationFn: (input: Input) => act(daemon, input),
    onSettled: () =>
      Promise.all(stale.map((key) => queries.invalidateQueries({ queryKey: [key] }))),
  });
}
