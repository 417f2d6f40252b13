import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import { useApiClient } from '../daemon/api-client.js';
import type { AuditRecord, ListedServer } from '../daemon/types.js';

const LOOK_BACK = 200;
/** The agent names under which the firewall itself connects to servers. */
const OWN_AGENTS = ['cli', 'mcp-firewall'];

interface OnboardingProgress {
  readonly hasAgent: boolean;
  readonly hasCall: boolean;
  readonly lastCall: AuditRecord | undefined;
}

export interface OnboardingStepProps {
  readonly servers: ListedServer[];
  readonly progress: OnboardingProgress;
}

/** Works out from the audit log which first-run steps are done. */
export function useOnboardingProgress(): UseQueryResult<OnboardingProgress> {
  const daemon = useApiClient();
  return useQuery({
    queryKey: ['records', 'progress'],
    async queryFn(): Promise<OnboardingProgress> {
      const records = await daemon.request('GET /records', { query: { limit: String(LOOK_BACK) } });
      const lastCall = records.find(({ kind }) => kind === 'call');
      const hasManyRecords = records.length === LOOK_BACK;
      return { hasAgent: records.some(isByAgent), hasCall: hasManyRecords || !!lastCall, lastCall };
    },
  });
}

function isByAgent({ kind, agent }: AuditRecord): boolean {
  return (kind === 'handshake' || kind === 'call') && agent !== null && !OWN_AGENTS.includes(agent);
}
