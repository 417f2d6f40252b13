import { path } from '../daemon/daemon.js';
import { useAction } from '../daemon/queries.js';
import type { FlowHistory } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Table } from '../parts/layout.js';
import { Failure } from '../parts/notice.js';
import { visible } from '../text/unseen.js';
import { LongText } from '../text/untrusted.js';
import { EarlierCalls } from './earlier-calls.js';

export function Histories({ histories }: { histories: FlowHistory[] }) {
  const clear = useAction(
    (daemon, agent: string) => daemon.send('DELETE', path`/flows/${agent}`),
    'flows',
  );
  return (
    <>
      <p className="muted">
        Untrusted content can tell an agent to send out private content that it has read.{' '}
        {histories.length === 0
          ? 'No agent has read either of late.'
          : 'Clear its history when you start a new conversation.'}
      </p>
      <Failure error={clear.error} />
      {histories.length > 0 && (
        <Table columns={['Agent', 'Latest reads']}>
          {histories.map(({ agent, calls }) => (
            <tr key={agent}>
              <td>
                <LongText text={agent} />
              </td>
              <td>
                <EarlierCalls calls={calls} />
              </td>
              <td>
                <Button
                  aria-label={`Clear ${visible(agent)}`}
                  // The second click of a double one would meet the row below.
                  onClick={(event) => event.detail < 2 && clear.mutate(agent)}
                >
                  Clear
                </Button>
              </td>
            </tr>
          ))}
        </Table>
      )}
    </>
  );
}
