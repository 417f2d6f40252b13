import { useState } from 'react';
import { CopyableLine } from '../parts/copy.js';
import { Select } from '../parts/fields.js';
import { pageHref } from '../shell/route.js';
import type { OnboardingStepProps } from './progress.js';

export function ConnectAgentStep({ servers }: OnboardingStepProps) {
  const [chosen, setChosen] = useState<string>();
  const server = servers.find(({ name }) => name === chosen) ?? servers[0];
  if (!server) {
    return (
      <p className="muted">
        Add a server first. The command that connects your agent then appears here.
      </p>
    );
  }
  return (
    <>
      <div className="row between">
        <p className="muted">For Claude Code, run this in your project, then start a session.</p>
        {servers.length > 1 && (
          <Select
            label="Server"
            options={servers.map(({ name }) => [name, name] as const)}
            value={server.name}
            onChange={setChosen}
          />
        )}
      </div>
      <CopyableLine text={server.setupLine} />
      <small>
        Any other agent can run the command after the <code>--</code> as a stdio server, or connect
        over HTTP <a href={pageHref('agents')}>with a token</a>.
      </small>
    </>
  );
}
