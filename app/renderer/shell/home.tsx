import { useEffect } from 'react';
import { useStatus } from '../daemon/queries.js';
import { Loading } from '../parts/states.js';
import { useProgress } from '../start/progress.js';
import { linkTo } from './route.js';

/** Sends a person who named no page to the one that matters now. */
export function Home() {
  const status = useStatus();
  const progress = useProgress();
  const isKnown = !status.isPending && !progress.isPending;
  const quietPage = progress.data?.hasCall === false ? 'start' : 'activity';
  const page = status.data?.approvals || status.data?.consents ? 'approvals' : quietPage;
  useEffect(() => {
    if (isKnown) {
      location.replace(linkTo(page));
    }
  }, [isKnown, page]);
  return <Loading />;
}
