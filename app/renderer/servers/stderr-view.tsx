import { useQuery } from '@tanstack/react-query';
import { useState } from 'react';
import { path, useDaemon } from '../daemon/daemon.js';
import type { Stderr } from '../daemon/types.js';
import { Loaded } from '../parts/states.js';
import { Untrusted } from '../text/untrusted.js';

const POLL_MS = 1500;

export function StderrView({ name }: { name: string }) {
  const daemon = useDaemon();
  const [isOpen, setOpen] = useState(false);
  const query = useQuery({
    queryKey: ['stderr', name],
    queryFn: () => daemon.get<Stderr>(path`/servers/${name}/stderr`),
    enabled: isOpen,
    refetchInterval: POLL_MS,
  });
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>Error output</summary>
      <Loaded query={query}>
        {({ lines }) => (
          <pre className="json stderr" tabIndex={0} role="group" aria-label="stderr">
            <Untrusted text={lines.join('\n') || 'It has written nothing to stderr.'} isMultiline />
          </pre>
        )}
      </Loaded>
    </details>
  );
}
