import type { QueryClient } from '@tanstack/react-query';
import type { ChangeFeedTopic } from './types.js';

const LONGEST_REST_MS = 2000;

/** For each topic, the first elements of the query keys that it makes stale. */
const STALE = new Map<string, string[]>(
  Object.entries({
    approvals: ['approvals'],
    grants: ['grants'],
    // A handshake adds a record, and can change the server's agreed profiles.
    records: ['records', 'histogram', 'servers'],
    status: ['status'],
    config: ['config', 'servers', 'tools', 'managed', 'review'],
    agents: ['agents'],
    pins: ['pins', 'tools'],
    flows: ['flows'],
  } satisfies Record<ChangeFeedTopic, string[]>),
);

/** Refetches stale queries. One read runs at a time, and always one after the last change. */
export class QueryRefresher {
  private readonly due = new Set<string>();
  private readonly running = new Set<string>();

  constructor(private readonly queries: QueryClient) {}

  refresh(topic: string): void {
    STALE.get(topic)?.forEach((key) => void this.read(key));
  }

  refreshAll(): void {
    new Set([...STALE.values()].flat()).forEach((key) => void this.read(key));
  }

  private async read(key: string): Promise<void> {
    this.due.add(key);
    if (this.running.has(key)) {
      return;
    }
    this.running.add(key);
    const filter = { queryKey: [key] };
    while (this.due.delete(key)) {
      // A read that is under way may have begun before the change.
      if (this.queries.isFetching({ ...filter, type: 'active' }) > 0) {
        this.due.add(key);
      }
      const startedAt = performance.now();
      await this.queries.invalidateQueries(filter, { cancelRefetch: false });
      // A read that is slow, such as the chart of a huge log, must not keep the daemon busy.
      const restMs = Math.min(3 * (performance.now() - startedAt), LONGEST_REST_MS);
      await new Promise((resolve) => setTimeout(resolve, restMs));
    }
    this.running.delete(key);
  }
}
