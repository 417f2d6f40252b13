import {
  Activity,
  Bot,
  Building2,
  Compass,
  Inbox,
  ScrollText,
  Server,
  ShieldAlert,
} from 'lucide-react';
import { lazy, type ComponentType, type ReactNode } from 'react';
import { ActivityPage } from '../activity/activity-page.js';
import { AgentsPage } from '../agents/agents-page.js';
import { ApprovalsPage } from '../approvals/approvals-page.js';
import { CompanyPage } from '../company/company-page.js';
import { GuardsPage } from '../guards/guards-page.js';
import { ServersPage } from '../servers/servers-page.js';
import { GetStartedPage } from '../start/start-page.js';

// Loaded on first use, because the editor is as large as the rest of the window.
const RulesPage = lazy(async () => ({
  default: (await import('../rules/rules-page.js')).RulesPage,
}));

interface PageEntry {
  readonly name: string;
  readonly title: string;
  readonly icon: ReactNode;
  readonly View: ComponentType;
}

export const WINDOW_PAGES: readonly PageEntry[] = [
  { name: 'approvals', title: 'Approvals', icon: <Inbox />, View: ApprovalsPage },
  { name: 'activity', title: 'Activity', icon: <Activity />, View: ActivityPage },
  { name: 'servers', title: 'Servers', icon: <Server />, View: ServersPage },
  { name: 'guards', title: 'Guards', icon: <ShieldAlert />, View: GuardsPage },
  { name: 'agents', title: 'Agents', icon: <Bot />, View: AgentsPage },
  { name: 'rules', title: 'Rules', icon: <ScrollText />, View: RulesPage },
  { name: 'company', title: 'Company', icon: <Building2 />, View: CompanyPage },
  { name: 'start', title: 'Get started', icon: <Compass />, View: GetStartedPage },
];
