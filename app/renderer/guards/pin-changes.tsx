import { useState } from 'react';
import { useAction } from '../daemon/queries.js';
import type { PinChange } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Table } from '../parts/layout.js';
import { counted, formatBriefly } from '../text/format.js';
import { visible } from '../text/unseen.js';
import { LongText } from '../text/untrusted.js';
import { Diff } from './diff.js';

const KINDS = { changed: 'Changed', new: 'New', invisible: 'Invisible characters' };

const nameOf = ({ tool }: PinChange): string => tool ?? 'its instructions';

/** One server's changes as they were when the person asked to see them. */
interface Review {
  server: string;
  changes: PinChange[];
}

export function PinChanges({ changes }: { changes: PinChange[] }) {
  const [review, setReview] = useState<Review>();
  const crowded = [...Map.groupBy(changes, ({ server }) => server)].filter(
    ([, own]) => own.length > 1,
  );
  return (
    <>
      <p className="muted">
        A server’s tools are pinned when they are first seen.{' '}
        {changes.length === 0 ? 'No change has been seen since.' : 'These differ from their pins.'}
      </p>
      {changes.length > 0 && (
        <Table columns={['Tool', 'Server', 'What', 'Seen']}>
          {changes.map((change) => (
            <tr key={`${change.server} ${change.digest}`}>
              <td className={change.tool === null ? undefined : 'mono'}>
                <LongText text={nameOf(change)} />
              </td>
              <td>{change.server}</td>
              <td>
                <Badge tone="ask">{KINDS[change.kind]}</Badge>
              </td>
              <td>{formatBriefly(change.time)}</td>
              <td>
                <Button
                  aria-label={`Review ${visible(nameOf(change))}`}
                  onClick={() => setReview({ server: change.server, changes: [change] })}
                >
                  Review…
                </Button>
              </td>
            </tr>
          ))}
        </Table>
      )}
      <div className="row end">
        {crowded.map(([server, own]) => (
          <Button key={server} onClick={() => setReview({ server, changes: own })}>
            Review all {own.length} on {server}…
          </Button>
        ))}
      </div>
      {review && <ReviewDialog review={review} onClose={() => setReview(undefined)} />}
    </>
  );
}

function ReviewDialog({ review, onClose }: { review: Review; onClose: () => void }) {
  const { server, changes } = review;
  const digests = changes.map(({ digest }) => digest);
  const accept = useAction(
    (daemon) => daemon.send('POST', '/pins/accept', { server, digests }),
    'pins',
  );
  return (
    <Dialog
      title={`Accept ${counted(changes.length, 'change')} on ${server}?`}
      onClose={onClose}
      submit={{ label: 'Accept', run: () => accept.mutate(undefined, { onSuccess: onClose }) }}
      state={accept}
    >
      <p className="muted">The model takes this text as advice. Look for what it tells it to do.</p>
      {changes.map((change) => (
        <section key={change.digest} className="section">
          <h3>
            <LongText text={nameOf(change)} />
          </h3>
          <Diff before={change.before ?? ''} after={change.after} />
        </section>
      ))}
    </Dialog>
  );
}
