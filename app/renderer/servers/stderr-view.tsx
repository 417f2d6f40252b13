import { useQuery } from '@tanstack/react-query';
import { useState } from 'react';
import { useApiClient } from '../daemon/api-client.js';
import { QueryResult } from '../parts/states.js';
import { UntrustedText } from '../text/untrusted.js';

const POLL_MS = 1500;

export function StderrView({ name }: { name: string }) {
  const daemon = useApiClient();
  const [isOpen, setOpen] = useState(false);
  const query = useQuery({
    queryKey: ['stderr', name],
    queryFn: () => daemon.request('GET /servers/:name/stderr', { name }),
    enabled: isOpen,
    refetchInterval: POLL_MS,
  });
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>Error output</summary>
      <QueryResult query={query}>
        {({ lines }) => (
          <pre className="json stderr" tabIndex={0} role="group" aria-label="stderr">
            <UntrustedText
              text={lines.join('\n') || 'It has written nothing to stderr.'}
              isMultiline
            />
          </pre>
        )}
      </QueryResult>
    </details>
  );
}
