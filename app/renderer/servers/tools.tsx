import { useQuery } from '@tanstack/react-query';
import { Undo2 } from 'lucide-react';
import { useState } from 'react';
import { useApiClient } from '../daemon/api-client.js';
import { useApiMutation } from '../daemon/queries.js';
import type { ListedTool, RuleDecision } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { DECISION_OPTIONS, SegmentedControl, TextInput } from '../parts/fields.js';
import { ErrorNotice } from '../parts/notice.js';
import { QueryResult } from '../parts/states.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { RuleNames } from '../text/rule-names.js';
import { ExpandableText } from '../text/untrusted.js';

const FILTER_FROM = 16;
const VERBS = { allow: 'Allowed by', ask: 'Asked about by', deny: 'Denied by' };

/** `knownProblem` is on the page already, so the same error is not shown again. */
export function ServerToolList({
  server,
  knownProblem,
}: {
  server: string;
  knownProblem?: string;
}) {
  const daemon = useApiClient();
  const [filter, setFilter] = useState('');
  const query = useQuery({
    queryKey: ['tools', server],
    queryFn: () => daemon.request('GET /servers/:name/tools', { name: server }),
    // Each read connects to the server.
    staleTime: 60_000,
  });
  if (knownProblem && query.error?.message.includes(knownProblem)) {
    return (
      <div>
        <Button onClick={() => void query.refetch()}>Try to connect again</Button>
      </div>
    );
  }
  return (
    <QueryResult query={query} label={`Connecting to ${server}…`}>
      {(tools) => (
        <>
          {tools.length === 0 && <p className="muted">It offers no tools.</p>}
          {tools.length >= FILTER_FROM && (
            <TextInput
              type="search"
              aria-label="Filter tools"
              placeholder={`Filter ${tools.length} tools`}
              value={filter}
              onChange={setFilter}
            />
          )}
          <ul className="tools">
            {tools.map(
              (tool, index) =>
                tool.name.toLowerCase().includes(filter.toLowerCase()) && (
                  <ToolRow key={`${index} ${tool.name}`} server={server} tool={tool} />
                ),
            )}
          </ul>
        </>
      )}
    </QueryResult>
  );
}

function ToolRow({ server, tool }: { server: string; tool: ListedTool }) {
  const { name, description, setting, decision, rules } = tool;
  // The switch shows the user's choice at once, until the daemon's reply replaces it.
  const [wanted, setWanted] = useState<RuleDecision | null>(null);
  const save = useApiMutation(
    (daemon, chosen: RuleDecision | null) =>
      daemon.request('PUT /servers/:name/tools/:tool', {
        name: server,
        tool: name,
        body: { setting: chosen },
      }),
    'tools',
  );
  const choose = (chosen: RuleDecision | null): void => {
    setWanted(chosen);
    save.mutate(chosen, { onSettled: () => setWanted(null) });
  };
  const isOverridden = setting !== null && setting !== decision;

  return (
    <li>
      <div className="tool-about">
        <p>
          <strong className="mono">
            <ExpandableText text={name} />
          </strong>{' '}
          {tool.isReadOnly && (
            <Badge title="The server marks this tool as read-only. The firewall cannot verify that.">
              read-only
            </Badge>
          )}
        </p>
        {description && (
          <small>
            <ExpandableText text={description} isMultiline limit={140} />
          </small>
        )}
      </div>
      <div className="tool-switch">
        <div className="row">
          {setting !== null && (
            <Button
              look="quiet"
              title="Leave it to the rules"
              aria-label={`Leave ${revealInvisibleCharacters(name)} to the rules`}
              onClick={() => choose(null)}
            >
              <Undo2 />
            </Button>
          )}
          <SegmentedControl
            label={revealInvisibleCharacters(name)}
            options={DECISION_OPTIONS}
            value={wanted ?? setting ?? decision}
            onChange={choose}
          />
        </div>
        <small className={isOverridden ? 'overridden' : undefined}>
          {setting === decision ? (
            'Set here'
          ) : (
            <>
              {isOverridden && 'Overridden. '}
              {VERBS[decision]} <RuleNames rules={rules} />
            </>
          )}
          {tool.isConditional && '; varies by call'}
        </small>
      </div>
      <ErrorNotice error={save.error} />
    </li>
  );
}
