import { LoaderCircle } from 'lucide-react';
import type { ReactNode } from 'react';
import { Button } from './button.js';
import { ErrorNotice } from './notice.js';

export function LoadingSpinner({ label = 'Loading…' }: { label?: string }) {
  return (
    <p className="loading" role="status">
      <LoaderCircle /> {label}
    </p>
  );
}

interface EmptyProps {
  icon: ReactNode;
  title: string;
  children?: ReactNode;
}

export function EmptyState({ icon, title, children }: EmptyProps) {
  return (
    <div className="empty">
      <div className="empty-icon">{icon}</div>
      <h2>{title}</h2>
      {children}
    </div>
  );
}

interface LoadedProps<Data> {
  query: { data: Data | undefined; error: Error | null; refetch: () => unknown };
  label?: string;
  children: (data: Data) => ReactNode;
}

/** A query's data, or why there is none yet. */
export function QueryResult<Data>({ query, label, children }: LoadedProps<Data>) {
  if (query.error) {
    const retry = <Button onClick={() => query.refetch()}>Try again</Button>;
    return (
      <div className="load-failure">
        <ErrorNotice error={query.error} action={retry} />
      </div>
    );
  }
  return query.data === undefined ? <LoadingSpinner label={label} /> : children(query.data);
}
