import type { AgentPeer } from '../../endpoint.js';
import { isStatelessMessage } from '../../wire/stateless.js';
import type { CompletedHandshake } from '../handshake.js';
import { StatefulServerBridge } from './stateful-server-bridge.js';
import { StatefulSession } from './stateful-session.js';
import { StatelessServerBridge } from './stateless-server-bridge.js';
import { StatelessSession } from './stateless-session.js';
import type { UpstreamSession } from './upstream-session.js';

/** Creates the session, with a bridge if only one of the agent and the server is stateless. */
export function openUpstreamSession(
  handshake: CompletedHandshake,
  agent: AgentPeer,
): UpstreamSession {
  const isAgentStateless = isStatelessMessage(handshake.agentRequest);
  if (handshake.variant === 'stateless') {
    const session = new StatelessSession(handshake, agent);
    return isAgentStateless ? session : new StatelessServerBridge(session, agent);
  }
  const session = new StatefulSession(handshake, agent);
  return isAgentStateless ? new StatefulServerBridge(session, agent) : session;
}
