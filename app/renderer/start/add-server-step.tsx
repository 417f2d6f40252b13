import { Server } from 'lucide-react';
import { AddServerButton } from '../servers/add-server.js';
import { pageHref } from '../shell/route.js';
import { AdoptServersButton } from './adopt-servers.js';
import type { OnboardingStepProps } from './progress.js';

export function AddServerStep({ servers }: OnboardingStepProps) {
  return (
    <div className="row wrap">
      {servers.map(({ name }) => (
        <a key={name} className="button" href={pageHref('servers', name)}>
          <Server /> {name}
        </a>
      ))}
      <AdoptServersButton />
      <AddServerButton />
    </div>
  );
}
