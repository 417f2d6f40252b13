import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { useState } from 'react';
import { useApiClient } from '../daemon/api-client.js';
import type { RecordSearchQuery, RouteReply } from '../daemon/types.js';
import { ErrorNotice } from '../parts/notice.js';
import { formatDayAndTime } from '../text/format.js';

type Bucket = RouteReply<'GET /histogram'>['buckets'][number];

interface Props {
  search: RecordSearchQuery;
  onZoom: (since: string, until: string) => void;
}

/** Calls and refusals over time. A click on a bar narrows the search, as the period filter can. */
export function ActivityChart({ search, onZoom }: Props) {
  const daemon = useApiClient();
  const [pointedAt, setPointedAt] = useState<string>();
  const { data, error } = useQuery({
    queryKey: ['histogram', search],
    queryFn: ({ signal }) => daemon.request('GET /histogram', { query: search, signal }),
    placeholderData: keepPreviousData,
  });
  const { buckets = [], bucketMs = 0 } = data ?? {};
  const pointed = buckets.find(({ time }) => time === pointedAt);
  const counted = pointed ? [pointed] : buckets;
  const sum = (field: 'allowed' | 'refused'): string =>
    counted.reduce((total, bucket) => total + bucket[field], 0).toLocaleString();
  const peak = Math.max(1, ...buckets.map(({ allowed, refused }) => allowed + refused));
  const height = (count: number) => ({ height: count && `max(2px, ${(count / peak) * 100}%)` });
  const endOf = ({ time }: Bucket): string =>
    new Date(Date.parse(time) + bucketMs - 1).toISOString();
  const marks = [0, Math.floor(buckets.length / 2), buckets.length - 1];

  return (
    <figure className="chart">
      <figcaption className="row" style={{ visibility: data ? undefined : 'hidden' }}>
        <span className="dot allowed" /> <strong>{sum('allowed')}</strong> allowed
        <span className="dot refused" /> <strong>{sum('refused')}</strong> refused
        {pointed && <span className="muted">from {formatDayAndTime(pointed.time)}</span>}
        {!pointed && data?.isPartial && <span className="muted">among the newest records</span>}
      </figcaption>
      <ErrorNotice error={error} />
      <div
        className="bars"
        role="img"
        aria-label={`Calls over time. The tallest bar has ${peak}.`}
        onPointerLeave={() => setPointedAt(undefined)}
      >
        {buckets.map((bucket) => (
          <div
            key={bucket.time}
            onPointerEnter={() => setPointedAt(bucket.time)}
            onClick={() => onZoom(bucket.time, endOf(bucket))}
          >
            <div className="refused" style={height(bucket.refused)} />
            <div className="allowed" style={height(bucket.allowed)} />
          </div>
        ))}
      </div>
      <small className="row between axis">
        {[...new Set(marks)].map((index) => (
          <span key={index}>{buckets[index] && formatDayAndTime(buckets[index].time)}</span>
        ))}
      </small>
    </figure>
  );
}
