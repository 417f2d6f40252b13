import { Check } from 'lucide-react';
import { useServers } from '../daemon/queries.js';
import { Page } from '../parts/layout.js';
import { Loaded } from '../parts/states.js';
import { useProgress } from './progress.js';
import './start.css';
import { STEPS, type StepProps } from './steps.js';

export function StartPage() {
  const serversQuery = useServers();
  const progressQuery = useProgress();
  return (
    <Page title="Get started">
      <Loaded query={serversQuery}>
        {(servers) => (
          <Loaded query={progressQuery}>
            {(progress) => <Steps servers={servers} progress={progress} />}
          </Loaded>
        )}
      </Loaded>
    </Page>
  );
}

function Steps(known: StepProps) {
  return (
    <div className="scroll padded">
      <div className="start">
        <h2>See and decide what your agents do</h2>
        <p className="muted">
          The firewall stands between your agents and their MCP servers. It allows, refuses or asks
          you about each call, and records them all.
        </p>
        <ol>
          {STEPS.map(({ title, isDone, Body }, index) => (
            <li key={title}>
              {isDone(known) ? (
                <span className="step-mark done" role="img" aria-label="Done">
                  <Check />
                </span>
              ) : (
                <span className="step-mark">{index + 1}</span>
              )}
              <div className="step">
                <h3>{title}</h3>
                <Body {...known} />
              </div>
            </li>
          ))}
        </ol>
      </div>
    </div>
  );
}
