import type { AgreedProfile } from '../../proxy/profiles/negotiation.js';
import type { DoctorFinding } from './finding.js';

const check = 'profiles';

/** The gate has refused any server that lacks a required one, so what is left is to name them. */
export function checkProfiles(server: string, agreed: readonly AgreedProfile[]): DoctorFinding[] {
  return agreed.map(({ url, source }) => ({
    check,
    server,
    status: 'ok',
    message: `${url} is ${source}.`,
  }));
}

export function isAboutProfiles(refusal: string): boolean {
  return /^Server "[^"]+" (lacks the required|does not meet the) profile/.test(refusal);
}

export function unmetProfile(server: string, message: string, isManaged: boolean): DoctorFinding {
  const own = message.includes('lacks the required')
    ? `If the profile's owner vouches for it, add the URL to servers.${server}.profiles.attested.`
    : `Bring servers.${server} in line with the profile's entry in profiles.definitions.`;
  const fix = isManaged
    ? `If "mcp-firewall managed" lists the profile, only your administrator can attest or define it. Otherwise: ${own}`
    : own;
  return { check, server, status: 'failure', message, fix };
}
