import type { AgentPeer } from '../../endpoint.js';
import { isStatelessMessage } from '../../wire/stateless.js';
import type { CompletedHandshake } from '../handshake.js';
import { StatefulServerBridge } from './stateful-server-bridge.js';
import { StatefulSession } from './stateful-session.js';
import { StatelessServerBridge } from './stateless-server-bridge.js';
import { StatelessSession } from './stateless-session.js';
import type { UpstreamSession } from './upstream-session.js';

/** The link for this agent's era and this server's: a bridge where they differ. */
export function openUpstreamSession(
  handshake: CompletedHandshake,
  agent: AgentPeer,
): UpstreamSession {
  const isAgentStateless = isStatelessMessage(handshake.agentRequest);
  if (handshake.variant === 'stateless') {
    const link = new StatelessSession(handshake, agent);
    return isAgentStateless ? link : new StatelessServerBridge(link, agent);
  }
  const link = new StatefulSession(handshake, agent);
  return isAgentStateless ? new StatefulServerBridge(link, agent) : link;
}
