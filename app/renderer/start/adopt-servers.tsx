import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { Import } from 'lucide-react';
import { useState, type ReactNode } from 'react';
import { useApiClient } from '../daemon/api-client.js';
import { useApiMutation } from '../daemon/queries.js';
import type { RouteReply } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Checkbox } from '../parts/fields.js';
import { NoticeBox } from '../parts/notice.js';
import { QueryResult } from '../parts/states.js';
import { UntrustedText } from '../text/untrusted.js';
import './adopt-servers.css';

type SetupPlanReply = RouteReply<'POST /setup/plan'>;
type SetupPlanEntry = SetupPlanReply['done'][number];

const TITLE = "Adopt your agents' servers";

/** The window's form of `mcp-firewall setup`. No agent's file is read until the user clicks it. */
export function AdoptServersButton() {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button look="primary" onClick={() => setOpen(true)}>
        <Import /> {TITLE}
      </Button>
      {isOpen && <AdoptDialog onClose={() => setOpen(false)} />}
    </>
  );
}

function AdoptDialog({ onClose }: { onClose: () => void }) {
  const daemon = useApiClient();
  const [withClaudeRules, setClaudeRules] = useState(false);
  const query = useQuery({
    queryKey: ['setup', withClaudeRules],
    queryFn: () => daemon.request('POST /setup/plan', { body: { withClaudeRules } }),
    placeholderData: keepPreviousData,
    gcTime: 0,
  });
  const request = { withClaudeRules, digest: query.data?.digest ?? '' };
  const apply = useApiMutation(
    () => daemon.request('POST /setup/apply', { body: request }),
    'servers',
    'status',
    'setup',
  );

  if (apply.data) {
    return (
      <Dialog title="What is left to do" onClose={onClose}>
        <ul className="adopt-list">
          {apply.data.nextSteps.map((step) => (
            <li key={step}>{step}</li>
          ))}
        </ul>
        <small>
          To undo it: <code>mcp-firewall setup --undo</code>
        </small>
      </Dialog>
    );
  }
  return (
    <Dialog
      title={TITLE}
      onClose={onClose}
      submit={query.data?.hasChanges ? { label: 'Apply', run: () => apply.mutate() } : undefined}
      state={{ isPending: apply.isPending || query.isPlaceholderData, error: apply.error }}
    >
      <QueryResult query={query} label="Looking through your agents' settings…">
        {(plan) => (
          <PlanView plan={plan}>
            {(plan.offersClaudeRules || plan.addsClaudeRules) && (
              <Checkbox isChecked={withClaudeRules} onChange={setClaudeRules}>
                Keep Claude Code's own shell and file tools away from the firewall
              </Checkbox>
            )}
          </PlanView>
        )}
      </QueryResult>
    </Dialog>
  );
}

function PlanView({ plan, children }: { plan: SetupPlanReply; children: ReactNode }) {
  return (
    <>
      <Entries title="To move behind the firewall" entries={plan.adopted} noteOf={noteOf} />
      <Entries title="To point at this firewall again" entries={plan.repaired} />
      <Entries title="Already behind the firewall" entries={plan.done} />
      <Entries
        title="Left alone"
        entries={plan.leftAlone}
        noteOf={({ reason, fix }) => `${reason} ${fix}`}
      />
      {plan.problems.map((problem) => (
        <NoticeBox key={problem} tone="ask">
          <UntrustedText text={problem} isMultiline />
        </NoticeBox>
      ))}
      {children}
      {plan.hasChanges ? (
        <details>
          <summary>Show the changes</summary>
          <div className="json">
            <UntrustedText text={plan.diff} isMultiline />
          </div>
        </details>
      ) : (
        <p className="muted">
          There is nothing to adopt. For a project's own servers, run{' '}
          <code>mcp-firewall setup</code> in its folder.
        </p>
      )}
    </>
  );
}

interface EntriesProps<Entry> {
  title: string;
  entries: Entry[];
  noteOf?: (entry: Entry) => string;
}

function Entries<Entry extends SetupPlanEntry>({ title, entries, noteOf }: EntriesProps<Entry>) {
  if (entries.length === 0) {
    return null;
  }
  return (
    <section aria-label={title}>
      <h3>{title}</h3>
      <ul className="adopt-list">
        {entries.map((entry, index) => (
          <li key={index}>
            <strong>
              <UntrustedText text={entry.name} />
            </strong>{' '}
            <span className="muted" title={entry.file}>
              {entry.agentTitle}
              {entry.project && <UntrustedText text={`, in ${entry.project}`} />}
            </span>
            <small>
              <UntrustedText text={noteOf?.(entry) ?? ''} isMultiline />
            </small>
          </li>
        ))}
      </ul>
    </section>
  );
}

function noteOf({
  name,
  server,
  secrets,
  variables,
  bar,
}: SetupPlanReply['adopted'][number]): string {
  const notes = [
    bar,
    server !== name && `The firewall calls it "${server}".`,
    secrets.length > 0 && `Moves to the keychain: ${secrets.join(', ')}`,
    variables.length > 0 && `Saves the current value of: ${variables.join(', ')}`,
  ];
  return notes.filter(Boolean).join('\n');
}
