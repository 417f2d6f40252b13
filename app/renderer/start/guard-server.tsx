import { Server } from 'lucide-react';
import { AddServer } from '../servers/add-server.js';
import { linkTo } from '../shell/route.js';
import { AdoptServers } from './adopt-servers.js';
import type { StepProps } from './steps.js';

export function GuardServer({ servers }: StepProps) {
  return (
    <div className="row wrap">
      {servers.map(({ name }) => (
        <a key={name} className="button" href={linkTo('servers', name)}>
          <Server /> {name}
        </a>
      ))}
      <AdoptServers />
      <AddServer />
    </div>
  );
}
