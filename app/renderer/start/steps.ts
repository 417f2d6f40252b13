import type { ComponentType } from 'react';
import type { Server } from '../daemon/types.js';
import { ConnectAgent } from './connect-agent.js';
import { FirstCall } from './first-call.js';
import { GuardServer } from './guard-server.js';
import type { Progress } from './progress.js';

export interface StepProps {
  readonly servers: Server[];
  readonly progress: Progress;
}

interface Step {
  readonly title: string;
  readonly isDone: (known: StepProps) => boolean;
  readonly Body: ComponentType<StepProps>;
}

/** The way to a first call. A new step is one file, and one entry here. */
export const STEPS: readonly Step[] = [
  {
    title: 'Put a server behind the firewall',
    isDone: ({ servers }) => servers.length > 0,
    Body: GuardServer,
  },
  { title: 'Connect your agent', isDone: ({ progress }) => progress.hasAgent, Body: ConnectAgent },
  { title: 'Make a first call', isDone: ({ progress }) => progress.hasCall, Body: FirstCall },
];
