import {
  keepPreviousData,
  useInfiniteQuery,
  useQueryClient,
  type InfiniteData,
} from '@tanstack/react-query';
import { useState } from 'react';
import { useApiClient } from '../daemon/api-client.js';
import type { AuditRecord, RecordSearchQuery } from '../daemon/types.js';

const PAGE_SIZE = 100;

export type AuditRecordsQuery = ReturnType<typeof useAuditRecords>;

/** The records of a search, newest first. Updates pause while the user has scrolled down. */
export function useAuditRecords(search: RecordSearchQuery) {
  const daemon = useApiClient();
  const queries = useQueryClient();
  const searchKey = JSON.stringify(search);
  const [pausedKey, setPausedKey] = useState<string>();
  if (pausedKey !== undefined && pausedKey !== searchKey) {
    setPausedKey(undefined);
  }
  const isLive = pausedKey !== searchKey;
  const queryKey = ['records', 'list', searchKey];

  const query = useInfiniteQuery({
    queryKey,
    queryFn: ({ pageParam, signal }) => {
      const page = { limit: String(PAGE_SIZE), before: pageParam || undefined };
      return daemon.request('GET /records', { query: { ...search, ...page }, signal });
    },
    initialPageParam: '',
    getNextPageParam: (page) => (page.length < PAGE_SIZE ? undefined : String(page.at(-1)?.id)),
    select: ({ pages }) => pages.flat(),
    placeholderData: keepPreviousData,
    enabled: isLive,
    gcTime: 0,
  });

  function setLive(wanted: boolean): void {
    if (wanted && !isLive) {
      // Keeps only the first page. Otherwise each new record would refetch every page.
      queries.setQueryData<InfiniteData<AuditRecord[]>>(
        queryKey,
        (data) =>
          data && { pages: data.pages.slice(0, 1), pageParams: data.pageParams.slice(0, 1) },
      );
    }
    setPausedKey(wanted ? undefined : searchKey);
  }
  return { query, searchKey, isLive, setLive };
}
