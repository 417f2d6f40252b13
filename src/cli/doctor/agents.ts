import type { HomePaths } from '../../platform/home/home.js';
import { findEntriesByRouting, type FoundEntry } from '../../setup/discover.js';
import { currentSetupEnvironment } from '../../setup/environment.js';
import type { DoctorFinding } from './finding.js';

const check = 'agents';

export function checkAgents(home: HomePaths): DoctorFinding[] {
  const { direct, stranded, problems } = findEntriesByRouting(
    home,
    currentSetupEnvironment(process.cwd()),
  );
  const findings = [
    ...stranded.map((entry) =>
      toFinding('failure', entry, 'starts the firewall by a command that is gone'),
    ),
    ...direct.map((entry) => toFinding('warning', entry, 'reaches it directly')),
    ...problems.map((message): DoctorFinding => ({
      check,
      status: 'warning',
      message,
      fix: 'Mend the file. Until then, its servers cannot be listed or adopted.',
    })),
  ];
  return findings.length > 0
    ? findings
    : [{ check, status: 'ok', message: 'No agent that was found reaches a server directly.' }];
}

function toFinding(status: 'warning' | 'failure', entry: FoundEntry, fault: string): DoctorFinding {
  const { agent, agentTitle, name, file, project } = entry;
  const place = project === undefined ? file : `${file}, for ${project}`;
  const message = `${agentTitle} ${fault} (${place}).`;
  return { check, server: name, status, message, fix: `Run: mcp-firewall setup ${agent}` };
}
