import { useState } from 'react';
import { CopyLine } from '../parts/copy.js';
import { Select } from '../parts/fields.js';
import { linkTo } from '../shell/route.js';
import type { StepProps } from './steps.js';

export function ConnectAgent({ servers }: StepProps) {
  const [chosen, setChosen] = useState<string>();
  const server = servers.find(({ name }) => name === chosen) ?? servers[0];
  if (!server) {
    return <p className="muted">Once there is a server, the line that connects it is here.</p>;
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
      <CopyLine text={server.setupLine} />
      <small>
        Any other agent can run the command after the <code>--</code> as a stdio server, or connect
        over HTTP <a href={linkTo('agents')}>with a token</a>.
      </small>
    </>
  );
}
