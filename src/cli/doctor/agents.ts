import type { Home } from '../../home/home.js';
import { surveyAgents, type Sighting } from '../../setup/discover.js';
import { surroundingsOfProcess } from '../../setup/surroundings.js';
import type { Finding } from './finding.js';

const check = 'agents';

export function checkAgents(home: Home): Finding[] {
  const { direct, stranded, problems } = surveyAgents(home, surroundingsOfProcess(process.cwd()));
  const findings = [
    ...stranded.map((entry) =>
      toFinding('failure', entry, 'starts the firewall by a command that is gone'),
    ),
    ...direct.map((entry) => toFinding('warning', entry, 'reaches it directly')),
    ...problems.map((message): Finding => ({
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

function toFinding(status: 'warning' | 'failure', entry: Sighting, fault: string): Finding {
  const { agent, agentTitle, name, file, project } = entry;
  const place = project === undefined ? file : `${file}, for ${project}`;
  const message = `${agentTitle} ${fault} (${place}).`;
  return { check, server: name, status, message, fix: `Run: mcp-firewall setup ${agent}` };
}
