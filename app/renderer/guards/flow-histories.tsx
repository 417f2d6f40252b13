import { useApiMutation } from '../daemon/queries.js';
import type { RouteReply } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { ActionTable } from '../parts/layout.js';
import { ErrorNotice } from '../parts/notice.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { ExpandableText } from '../text/untrusted.js';
import { EarlierReadsList } from './earlier-reads.js';

export function FlowHistoryTable({ histories }: { histories: RouteReply<'GET /flows'> }) {
  const clear = useApiMutation(
    (daemon, agent: string) => daemon.request('DELETE /flows/:agent', { agent }),
    'flows',
  );
  return (
    <>
      <p className="muted">
        Untrusted content can tell an agent to send out private content that it has read.{' '}
        {histories.length === 0
          ? 'No agent has read either kind recently.'
          : 'Clear the history of an agent when you start a new conversation with it.'}
      </p>
      <ErrorNotice error={clear.error} />
      {histories.length > 0 && (
        <ActionTable columns={['Agent', 'Latest reads']}>
          {histories.map(({ agent, calls }) => (
            <tr key={agent}>
              <td>
                <ExpandableText text={agent} />
              </td>
              <td>
                <EarlierReadsList calls={calls} />
              </td>
              <td>
                <Button
                  aria-label={`Clear ${revealInvisibleCharacters(agent)}`}
                  // Ignores the second click of a double-click, which would hit the row below.
                  onClick={(event) => event.detail < 2 && clear.mutate(agent)}
                >
                  Clear
                </Button>
              </td>
            </tr>
          ))}
        </ActionTable>
      )}
    </>
  );
}
