import { KeyRound, Unplug } from 'lucide-react';
import { Suspense } from 'react';
import { Prompt } from '../approvals/prompt.js';
import { useConnection } from '../daemon/connection.js';
import { CopyLine } from '../parts/copy.js';
import { Empty, Loading } from '../parts/states.js';
import { Banners } from './banners.js';
import { Boundary } from './boundary.js';
import { Home } from './home.js';
import { PAGES } from './pages.js';
import { useRoute } from './route.js';
import './shell.css';
import { Sidebar } from './sidebar.js';
import { Whole } from './whole.js';

const ABSENCES = {
  connecting: <Loading label="Connecting…" />,
  down: (
    <Empty icon={<Unplug />} title="The firewall is not running">
      <p>No call passes through it until it is back. Start it, then open this window again.</p>
      <CopyLine text="mcp-firewall serve" />
    </Empty>
  ),
  locked: (
    <Empty icon={<KeyRound />} title="Open this window again">
      <p>A link works once, and only until the firewall restarts. This command makes a new one.</p>
      <CopyLine text="mcp-firewall ui" />
    </Empty>
  ),
};

export function App() {
  const connection = useConnection();
  const { page } = useRoute();
  if (connection !== 'live') {
    return <Whole>{ABSENCES[connection]}</Whole>;
  }
  if (page === 'prompt') {
    return (
      <Whole>
        <Prompt />
      </Whole>
    );
  }
  const View = PAGES.find(({ name }) => name === page)?.View ?? Home;
  return (
    <div className="frame">
      <Sidebar />
      <main>
        <Banners />
        <Boundary key={page}>
          <Suspense fallback={<Loading />}>
            <View />
          </Suspense>
        </Boundary>
      </main>
    </div>
  );
}
