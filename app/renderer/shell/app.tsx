import { KeyRound, Unplug } from 'lucide-react';
import { Suspense } from 'react';
import { ApprovalPrompt } from '../approvals/prompt.js';
import { useDaemonConnection } from '../daemon/connection.js';
import { CopyableLine } from '../parts/copy.js';
import { EmptyState, LoadingSpinner } from '../parts/states.js';
import { StatusBanners } from './banners.js';
import { DefaultPageRedirect } from './default-page.js';
import { ErrorBoundary } from './error-boundary.js';
import { WINDOW_PAGES } from './pages.js';
import { usePageRoute } from './route.js';
import './shell.css';
import { Sidebar } from './sidebar.js';
import { FullWindowLayout } from './whole.js';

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
      <p>A link works once, and only until the firewall restarts. This command makes a new one.</p>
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
