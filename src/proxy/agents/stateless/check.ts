import { quote, Refusal } from '../../../enforcement/refusal.js';
import { isObject, objectAt, stringAt } from '../../../platform/json/values.js';
import type { Request } from '../../wire/message.js';
import { META, STATELESS_REVISION } from '../../wire/stateless.js';

const REMOVED_METHODS = new Set([
  'initialize',
  'ping',
  'logging/setLevel',
  'resources/subscribe',
  'resources/unsubscribe',
  'tasks/list',
  'tasks/result',
]);

export function checkMeta({ params }: Request): void {
  const hasRevision = stringAt(params, '_meta', META.revision) !== undefined;
  if (!hasRevision || !isObject(objectAt(params, '_meta')[META.capabilities])) {
    const message = `A request needs ${META.revision} and ${META.capabilities} in its "_meta".`;
    throw new Refusal('invalid-params', message);
  }
}

/** Throws unless the request is one of the stateless revision that the firewall speaks. */
export function checkStateless(request: Request): void {
  checkMeta(request);
  const requested = stringAt(request.params, '_meta', META.revision) ?? '';
  if (requested !== STATELESS_REVISION) {
    const data = { supported: [STATELESS_REVISION], requested };
    throw new Refusal('unsupported-revision', `MCP ${quote(requested)} is not supported.`, data);
  }
  if (REMOVED_METHODS.has(request.method)) {
    throw new Refusal('unknown-method', `MCP ${requested} has no method ${quote(request.method)}.`);
  }
}
