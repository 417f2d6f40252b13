import { KeyRound, Unplug } from 'lucide-react';
import { Suspense, useEffect, type ReactNode } from 'react';
import { ApprovalPrompt } from '../approvals/prompt.js';
import { useDaemonConnection } from '../daemon/connection.js';
import { useDaemonStatus } from '../daemon/queries.js';
import { CopyableLine } from '../parts/copy.js';
import { EmptyState, LoadingSpinner } from '../parts/states.js';
import { useOnboardingProgress } from '../start/progress.js';
import { StatusBanners } from './banners.js';
import { ErrorBoundary } from './error-boundary.js';
import { WINDOW_PAGES } from './pages.js';
import { pageHref, usePageRoute } from './route.js';
import './shell.css';
import { Sidebar } from './sidebar.js';

const OFFLINE_VIEWS = {
  connecting: <LoadingSpinner label="Connecting…" />,
  down: (
    <EmptyState icon={<Unplug />} title="The firewall is not running">
      <p>No call passes through it until it is back. Start it, then open this window again.</p>
      <CopyableLine text="mcp-firewall serve" />
    </EmptyState>
  ),
  locked: (
    <EmptyState icon={<KeyRound />} title="Open this window again">
      <p>
        A link to this window works once, and only until the firewall restarts. Run this command to
        get a new link.
      </p>
      <CopyableLine text="mcp-firewall ui" />
    </EmptyState>
  ),
};

export function App() {
  const connection = useDaemonConnection();
  const { page } = usePageRoute();
  if (connection !== 'live') {
    return <FullWindowLayout>{OFFLINE_VIEWS[connection]}</FullWindowLayout>;
  }
  if (page === 'prompt') {
    return (
      <FullWindowLayout>
        <ApprovalPrompt />
      </FullWindowLayout>
    );
  }
  const View = WINDOW_PAGES.find(({ name }) => name === page)?.View ?? DefaultPageRedirect;
  return (
    <div className="frame">
      <Sidebar />
      <main>
        <StatusBanners />
        <ErrorBoundary key={page}>
          <Suspense fallback={<LoadingSpinner />}>
            <View />
          </Suspense>
        </ErrorBoundary>
      </main>
    </div>
  );
}

/** A layout with no sidebar. */
function FullWindowLayout({ children }: { children: ReactNode }) {
  return (
    <main className="whole">
      <h1 className="for-readers">MCP Firewall</h1>
      {children}
    </main>
  );
}

/** Redirects a URL with no page to Approvals if anything waits, else to Get started or Activity. */
function DefaultPageRedirect() {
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
