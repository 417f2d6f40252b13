import { useQuery } from '@tanstack/react-query';
import { Download } from 'lucide-react';
import { useState } from 'react';
import { useApiClient } from '../daemon/api-client.js';
import { useApiMutation } from '../daemon/queries.js';
import type { ReportJob, RecordSearchQuery, RouteRequest } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { ErrorNotice } from '../parts/notice.js';
import { formatCount } from '../text/format.js';
import { hasSearchFilters } from './filters.js';

type ExportFormat = RouteRequest<'POST /exports'>['body']['format'];

const POLL_MS = 300;

const FORMATS: [ExportFormat, string, string][] = [
  ['html', 'HTML report', 'For an auditor: totals, charts, refusals and approvals. Prints well.'],
  ['csv', 'CSV', 'For a spreadsheet.'],
  ['jsonl', 'JSON Lines', 'Every field, one record a line.'],
  ['pomerium', 'Pomerium log', "Lines with the field names of Pomerium's authorize log."],
];

export function ExportButton({ search }: { search: RecordSearchQuery }) {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button onClick={() => setOpen(true)}>
        <Download /> Export
      </Button>
      {isOpen && <ExportDialog search={search} onClose={() => setOpen(false)} />}
    </>
  );
}

function ExportDialog({ search, onClose }: { search: RecordSearchQuery; onClose: () => void }) {
  const [format, setFormat] = useState<ExportFormat>('html');
  const start = useApiMutation(async (daemon) => {
    const job = await daemon.request('POST /exports', { body: { ...search, format } });
    // The browser streams it to disk, so a long export never sits in this page's memory.
    Object.assign(document.createElement('a'), { href: job.url, download: '' }).click();
    return job;
  });

  if (start.data) {
    return (
      <Dialog key="progress" title="Export" onClose={onClose}>
        <ExportProgress started={start.data} />
      </Dialog>
    );
  }
  return (
    <Dialog
      title="Export"
      onClose={onClose}
      submit={{ label: 'Download', run: start.mutate }}
      state={start}
    >
      <fieldset className="formats">
        <legend>
          {hasSearchFilters(search) ? 'The records of this search' : 'The whole log'}, as
        </legend>
        {FORMATS.map(([value, name, purpose]) => (
          <label key={value}>
            <input
              type="radio"
              name="format"
              checked={value === format}
              onChange={() => setFormat(value)}
            />
            <strong>{name}</strong>
            <small>{purpose}</small>
          </label>
        ))}
      </fieldset>
    </Dialog>
  );
}

function ExportProgress({ started }: { started: ReportJob }) {
  const daemon = useApiClient();
  const { data: job, error } = useQuery({
    queryKey: ['export', started.id],
    queryFn: () => daemon.request('GET /exports/:id', { id: started.id }),
    initialData: started,
    refetchInterval: ({ state }) =>
      !state.error && ['waiting', 'running'].includes(state.data?.state ?? '') && POLL_MS,
  });
  if (error ?? job.state === 'failed') {
    return <ErrorNotice error={error ?? new Error(job.error ?? 'The export failed.')} />;
  }
  const records = formatCount(job.records, 'record');
  return (
    <div className="field">
      <progress aria-label="Progress" value={job.state === 'done' ? 1 : job.progress} />
      <p role="status">
        {job.state === 'done'
          ? `Exported ${records}.`
          : `${records} so far. The export continues if you close this dialog.`}
      </p>
    </div>
  );
}
