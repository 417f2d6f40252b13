import './styles/tokens.css';
import './styles/base.css';
import './parts/parts.css';
import { QueryClient, QueryClientProvider } from '@tanstack/react-query';
import { createRoot } from 'react-dom/client';
import { ApiClientContext, WindowApiClient } from './daemon/api-client.js';
import { hasSessionCodeInUrl, openWindowSession } from './daemon/session.js';
import { App } from './shell/app.js';
import { ErrorBoundary } from './shell/error-boundary.js';

// A link that is opened in this very tab changes only the hash.
addEventListener('hashchange', () => {
  if (hasSessionCodeInUrl()) {
    location.reload();
  }
});

const daemon = new WindowApiClient(await openWindowSession());
// The daemon is on this machine, so being offline is no reason to wait, and events say what is stale.
const queries = new QueryClient({
  defaultOptions: {
    queries: {
      networkMode: 'always',
      retry: false,
      refetchOnWindowFocus: false,
      refetchOnReconnect: false,
    },
    mutations: { networkMode: 'always', gcTime: 0 },
  },
});

createRoot(document.getElementById('root') ?? document.body).render(
  <ApiClientContext value={daemon}>
    <QueryClientProvider client={queries}>
      <ErrorBoundary>
        <App />
      </ErrorBoundary>
    </QueryClientProvider>
  </ApiClientContext>,
);
