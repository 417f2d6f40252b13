import { Check } from 'lucide-react';
import { useServers } from '../daemon/queries.js';
import { PageLayout } from '../parts/layout.js';
import { QueryResult } from '../parts/states.js';
import { useOnboardingProgress, type OnboardingStepProps } from './progress.js';
import './start.css';
import { ONBOARDING_STEPS } from './steps.js';

export function GetStartedPage() {
  const serversQuery = useServers();
  const progressQuery = useOnboardingProgress();
  return (
    <PageLayout title="Get started">
      <QueryResult query={serversQuery}>
        {(servers) => (
          <QueryResult query={progressQuery}>
            {(progress) => <Steps servers={servers} progress={progress} />}
          </QueryResult>
        )}
      </QueryResult>
    </PageLayout>
  );
}

function Steps(props: OnboardingStepProps) {
  return (
    <div className="scroll padded">
      <div className="start">
        <h2>See and decide what your agents do</h2>
        <p className="muted">
          The firewall stands between your agents and their MCP servers. It allows, refuses or asks
          you about each call, and records them all.
        </p>
        <ol>
          {ONBOARDING_STEPS.map(({ title, isDone, Body }, index) => (
            <li key={title}>
              {isDone(props) ? (
                <span className="step-mark done" role="img" aria-label="Done">
                  <Check />
                </span>
              ) : (
                <span className="step-mark">{index + 1}</span>
              )}
              <div className="step">
                <h3>{title}</h3>
                <Body {...props} />
              </div>
            </li>
          ))}
        </ol>
      </div>
    </div>
  );
}
