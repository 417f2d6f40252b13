import { useEffect } from 'react';
import { useDaemonStatus } from '../daemon/queries.js';
import { LoadingSpinner } from '../parts/states.js';
import { useOnboardingProgress } from '../start/progress.js';
import { pageHref } from './route.js';

/** Redirects a URL with no page to Approvals if anything waits, else to Get started or Activity. */
export function DefaultPageRedirect() {
  const status = useDaemonStatus();
  const progress = useOnboardingProgress();
  const isKnown = !status.isPending && !progress.isPending;
  const quietPage = progress.data?.hasCall === false ? 'start' : 'activity';
  const page = status.data?.approvals || status.data?.consents ? 'approvals' : quietPage;
  useEffect(() => {
    if (isKnown) {
      location.replace(pageHref(page));
    }
  }, [isKnown, page]);
  return <LoadingSpinner />;
}
