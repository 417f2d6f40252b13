import { quoteName, RefusalError } from '../../../enforcement/refusal.js';
import { isObject, objectAt, stringAt } from '../../../platform/json/values.js';
import type { McpRequest } from '../../wire/message.js';
import { META_KEYS, STATELESS_REVISION } from '../../wire/stateless.js';

const REMOVED_METHODS = new Set([
  'initialize',
  'ping',
  'logging/setLevel',
  'resources/subscribe',
  'resources/unsubscribe',
  'tasks/list',
  'tasks/result',
]);

export function checkStatelessMeta({ params }: McpRequest): void {
  const hasRevision = stringAt(params, '_meta', META_KEYS.revision) !== undefined;
  if (!hasRevision || !isObject(objectAt(params, '_meta')[META_KEYS.capabilities])) {
    const message = `A request needs ${META_KEYS.revision} and ${META_KEYS.capabilities} in its "_meta".`;
    throw new RefusalError('invalid-params', message);
  }
}

/** Throws unless the request is valid in the stateless revision that the firewall supports. */
export function checkStatelessRequest(request: McpRequest): void {
  checkStatelessMeta(request);
  const requested = stringAt(request.params, '_meta', META_KEYS.revision) ?? '';
  if (requested !== STATELESS_REVISION) {
    const data = { supported: [STATELESS_REVISION], requested };
    throw new RefusalError(
      'unsupported-revision',
      `MCP ${quoteName(requested)} is not supported.`,
      data,
    );
  }
  if (REMOVED_METHODS.has(request.method)) {
    throw new RefusalError(
      'unknown-method',
      `MCP ${requested} has no method ${quoteName(request.method)}.`,
    );
  }
}
