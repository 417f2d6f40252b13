import type { ComponentType } from 'react';
import { AddServerStep } from './add-server-step.js';
import { ConnectAgentStep } from './connect-agent.js';
import { FirstCallStep } from './first-call.js';
import type { OnboardingStepProps } from './progress.js';

interface Step {
  readonly title: string;
  readonly isDone: (props: OnboardingStepProps) => boolean;
  readonly Body: ComponentType<OnboardingStepProps>;
}

/** The first-run steps. A new step is one file, and one entry here. */
export const ONBOARDING_STEPS: readonly Step[] = [
  {
    title: 'Put a server behind the firewall',
    isDone: ({ servers }) => servers.length > 0,
    Body: AddServerStep,
  },
  {
    title: 'Connect your agent',
    isDone: ({ progress }) => progress.hasAgent,
    Body: ConnectAgentStep,
  },
  { title: 'Make a first call', isDone: ({ progress }) => progress.hasCall, Body: FirstCallStep },
];
