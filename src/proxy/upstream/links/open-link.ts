import type { Peer } from '../../endpoint.js';
import { isStateless } from '../../wire/stateless.js';
import type { Handshake } from '../handshake.js';
import type { Link } from './link.js';
import { SessionLink } from './session-link.js';
import { SessionOverStateless } from './session-over-stateless.js';
import { StatelessLink } from './stateless-link.js';
import { StatelessOverSession } from './stateless-over-session.js';

/** The link for this agent's era and this server's: a bridge where they differ. */
export function openLink(handshake: Handshake, agent: Peer): Link {
  const isAgentStateless = isStateless(handshake.opener);
  if (handshake.dialect === 'stateless') {
    const link = new StatelessLink(handshake, agent);
    return isAgentStateless ? link : new SessionOverStateless(link, agent);
  }
  const link = new SessionLink(handshake, agent);
  return isAgentStateless ? new StatelessOverSession(link, agent) : link;
}
