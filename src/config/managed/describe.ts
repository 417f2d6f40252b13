/** Describes a managed file. It shows only the origin of a service's URL, as the rest may be secret. */
import { describeRule } from '../../policy/describe.js';
import { describeRetentionLimits } from '../audit-schema.js';
import type { ParsedGuardConfig } from '../guards-schema.js';
import type { ManagedLayer } from './layer.js';
import type { ParsedManagedFile, AllowlistServerConfig } from './schema.js';
import type { ManagedFileSummary } from './summary.js';

type Line = string | false | undefined;
type Scope = ParsedManagedFile | AllowlistServerConfig;

export function describeManagedLayer(layer: ManagedLayer): ManagedFileSummary {
  const { file, settings, rules, policy, allowlist = [] } = layer;
  const globallyAndByServer = (describe: (part: Scope) => Line[]): Line[] => [
    ...describe(settings),
    ...allowlist.flatMap(({ name, entry }) =>
      describe(entry).map((line) => line && `On ${name}: ${line}`),
    ),
  ];
  const sections: Record<string, Line[]> = {
    'Permitted servers': [
      layer.allowlist?.length === 0 && 'None.',
      ...allowlist.map(({ name, entry }) => `${name}: ${targetOf(entry)}`),
    ],
    Profiles: globallyAndByServer(({ profiles }) => [
      ...profiles.required.map((url) => `${url} is required.`),
      ...('attested' in profiles ? profiles.attested : []).map((url) => `${url} is attested.`),
    ]),
    'Where no rule matches': [
      policy.default !== 'allow' && `The default is ${policy.default}.`,
      ...allowlist
        .filter((each) => each.policy.default !== policy.default)
        .map((each) => `On ${each.name}: the default is ${each.policy.default}.`),
    ],
    Guards: globallyAndByServer(({ guards }) => describeGuards(guards)),
    Approvals: describeApprovals(settings.approvals),
    Services: describeServices(settings),
  };
  return {
    file,
    organization: settings.organization ?? null,
    contact: settings.contact ?? null,
    sections: Object.entries(sections)
      .map(([title, lines]) => ({ title, lines: lines.filter((line) => typeof line === 'string') }))
      .filter(({ lines }) => lines.length > 0),
    rules: rules.map((rule) => ({
      name: rule.name,
      decision: rule.decision,
      isSimulated: rule.isSimulated ?? false,
      server: rule.path[0] === 'servers' ? String(rule.path[1]) : null,
      sentence: describeRule(rule),
    })),
  };
}

function targetOf(entry: AllowlistServerConfig): string {
  if ('url' in entry) {
    return entry.url;
  }
  const variables = entry.env.length > 0 ? `, with ${entry.env.join(', ')}` : '';
  return [entry.command, ...entry.args].join(' ') + variables;
}

function describeGuards({ pins, secrets, flows, rate_limits }: ParsedGuardConfig): Line[] {
  return [
    pins && `Changed tools: at least ${pins}.`,
    secrets?.arguments && `Secrets in arguments: at least ${secrets.arguments}.`,
    secrets?.results && `Secrets in results: at least ${secrets.results}.`,
    flows && `Exfiltration (flows): at least ${flows}.`,
    ...rate_limits.map(({ calls, per, each, mode, ...scope }) => {
      const only = Object.entries(scope).map(([field, name]) => ` for the ${field} ${name}`);
      const split = each ? ` for each ${each.join(' and ')}` : '';
      return `Beyond ${calls} calls in ${per / 1000} s${only.join('')}${split}: ${mode}.`;
    }),
  ];
}

function describeApprovals({ remember, terminal }: ParsedManagedFile['approvals']): Line[] {
  return [
    remember === false && 'Approvals apply to one call only, and are never remembered.',
    remember === true && 'An approval that a managed rule asks for may be remembered.',
    !terminal && 'Calls cannot be approved in a terminal.',
  ];
}

function describeServices(settings: ParsedManagedFile): Line[] {
  const { identity, agent_sign_in, decisions, directory, audit } = settings;
  const issuer = identity?.provider?.issuer;
  return [
    identity && (issuer ? `You sign in at ${originOf(issuer)}.` : 'This file sets your identity.'),
    agent_sign_in &&
      (agent_sign_in.enabled
        ? 'This file sets how agents sign in.'
        : 'Agents cannot sign in by OAuth.'),
    ...decisions.map(({ name, url }) => `${name}, at ${originOf(url)}, is asked about each call.`),
    directory && `The directory has ${Object.keys(directory.entities).join(', ')}.`,
    audit.otlp && `The audit log is sent to ${originOf(audit.otlp.url)}.`,
    audit.retention && `The audit log is kept ${describeRetentionLimits(audit.retention)}.`,
  ];
}

function originOf(url: string): string {
  return new URL(url).origin;
}
