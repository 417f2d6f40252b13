import type { AuditRecord } from '../../audit/record.js';
import type { IdentityConfig } from '../../config/identity-schema.js';
import { resolveRealPaths } from '../../platform/paths/path-resolver.js';
import {
  factsOfMessage,
  UNKNOWN_FACT,
  UNKNOWN_IDENTITY,
  type PolicyFacts,
} from '../../policy/facts.js';
import { isMapping } from '../../policy/syntax/shapes.js';

/** What the log leaves in place of a secret, or of the end of a long text. */
const MASKED = /\[(secret|masked)[^\]]*\]/;
const CUT = /…\[\d+ more characters\]$/;

/**
 * Rebuilds the facts of a call from its record. A path that no rule resolved then is resolved now.
 * Undefined for a record that is not a decision of the rules.
 */
export function factsOfAuditRecord(
  record: AuditRecord,
  configured: IdentityConfig,
): PolicyFacts | undefined {
  const { grounds, server, method, agent, tool } = record;
  if (!grounds || server === null || method === null || /^(notifications\/)?tasks\b/.test(method)) {
    return undefined;
  }
  const recorded = readArguments(record);
  const params = tool === null ? recorded : { name: tool, arguments: recorded };
  const whole = { name: UNKNOWN_FACT, uri: UNKNOWN_FACT, arguments: UNKNOWN_FACT };
  const paths = new Map(grounds.paths);
  return {
    ...factsOfMessage(
      grounds.method ?? method,
      params === UNKNOWN_FACT ? whole : { ...(isMapping(params) && params) },
    ),
    server,
    isNotification: grounds.isNotification,
    agent: agent ?? '',
    project: record.project ?? undefined,
    identity: grounds.identity ?? (configured.provider ? UNKNOWN_IDENTITY : configured),
    annotations: grounds.annotations ?? UNKNOWN_FACT,
    profiles: record.profiles.map(({ url }) => url),
    time: grounds.time ?? Date.parse(record.time),
    locate: (path) => (paths.has(path) ? (paths.get(path) ?? undefined) : resolveRealPaths(path)),
  };
}

function readArguments(record: AuditRecord): unknown {
  const isCut = record.cut.includes('arguments');
  const isAltered = (text: string): boolean => MASKED.test(text) || (isCut && CUT.test(text));
  return (
    JSON.parse(record.arguments ?? 'null', (_, value: unknown) => {
      if (typeof value === 'string') {
        return isAltered(value) ? UNKNOWN_FACT : value;
      }
      const hasLostKeys =
        isMapping(value) &&
        Object.keys(value).some((key) => isAltered(key) || (isCut && key === '…'));
      return hasLostKeys ? UNKNOWN_FACT : value;
    }) ?? (record.arguments === null ? undefined : null)
  );
}
