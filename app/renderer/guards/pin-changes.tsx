import { useState } from 'react';
import { useApiMutation } from '../daemon/queries.js';
import type { ListedPinChange } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { ActionTable } from '../parts/layout.js';
import { formatCount, formatShortTimestamp } from '../text/format.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { ExpandableText } from '../text/untrusted.js';
import { LineDiff } from './diff.js';

const KINDS = { changed: 'Changed', new: 'New', invisible: 'Invisible characters' };

const nameOf = ({ tool }: ListedPinChange): string => tool ?? 'its instructions';

/** One server's changes as they were when the user opened the review. */
interface Review {
  server: string;
  changes: ListedPinChange[];
}

export function PinChangesTable({ changes }: { changes: ListedPinChange[] }) {
  const [review, setReview] = useState<Review>();
  const serversWithSeveral = [...Map.groupBy(changes, ({ server }) => server)].filter(
    ([, own]) => own.length > 1,
  );
  return (
    <>
      <p className="muted">
        A server’s tools are pinned when they are first seen.{' '}
        {changes.length === 0 ? 'No tool has changed since.' : 'These tools have changed since.'}
      </p>
      {changes.length > 0 && (
        <ActionTable columns={['Tool', 'Server', 'What', 'Seen']}>
          {changes.map((change) => (
            <tr key={`${change.server} ${change.digest}`}>
              <td className={change.tool === null ? undefined : 'mono'}>
                <ExpandableText text={nameOf(change)} />
              </td>
              <td>{change.server}</td>
              <td>
                <Badge tone="ask">{KINDS[change.kind]}</Badge>
              </td>
              <td>{formatShortTimestamp(change.time)}</td>
              <td>
                <Button
                  aria-label={`Review ${revealInvisibleCharacters(nameOf(change))}`}
                  onClick={() => setReview({ server: change.server, changes: [change] })}
                >
                  Review…
                </Button>
              </td>
            </tr>
          ))}
        </ActionTable>
      )}
      <div className="row end">
        {serversWithSeveral.map(([server, own]) => (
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
  const accept = useApiMutation(
    (daemon) => daemon.request('POST /pins/accept', { body: { server, digests } }),
    'pins',
  );
  return (
    <Dialog
      title={`Accept ${formatCount(changes.length, 'change')} on ${server}?`}
      onClose={onClose}
      submit={{ label: 'Accept', run: () => accept.mutate(undefined, { onSuccess: onClose }) }}
      state={accept}
    >
      <p className="muted">
        The model reads this text and may follow it. Check it for instructions that you do not want
        followed.
      </p>
      {changes.map((change) => (
        <section key={change.digest} className="section">
          <h3>
            <ExpandableText text={nameOf(change)} />
          </h3>
          <LineDiff before={change.before ?? ''} after={change.after} />
        </section>
      ))}
    </Dialog>
  );
}
