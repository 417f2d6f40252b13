/**
 * A server's definitions are sorted, indented, hashed and stored for the pins, which costs far more
 * than forwarding them. So they have lower limits than other responses.
 */
import { RefusalError } from '../../enforcement/refusal.js';
import { arrayAt } from '../../platform/json/values.js';
import { findExceededJsonLimit, type JsonValueLimits } from '../wire/complexity.js';
import type { McpResponse } from '../wire/message.js';
import { isHandshakeMethod } from '../wire/protocol.js';

const VALUES_PER_TOOL = 25;
const CHARACTERS_PER_VALUE = 32;
/** Indentation grows with depth, so beyond half this depth only half as many values are allowed. */
const MAX_DEFINITION_DEPTH = 64;
/** A lower configured limit is meant for calls, and must not keep a server from connecting. */
const MIN_VALUES = 250_000;

/** Returns a refusal if a tool list or a handshake result is too costly to pin. */
export function checkToolListComplexity(
  method: string,
  { text, result }: McpResponse,
  limits: JsonValueLimits,
): RefusalError | undefined {
  if (method !== 'tools/list' && !isHandshakeMethod(method)) {
    return undefined;
  }
  const maxValues = Math.max(limits.max_request_values, MIN_VALUES);
  const maxTools = Math.floor(maxValues / VALUES_PER_TOOL);
  const maxCharacters = maxValues * CHARACTERS_PER_VALUE;
  const isTooLong = text.length > maxCharacters || arrayAt(result, 'tools').length > maxTools;
  const shallow = isTooLong
    ? 'values'
    : findExceededJsonLimit(text, maxValues, MAX_DEFINITION_DEPTH / 2);
  const excess =
    shallow === 'depth'
      ? findExceededJsonLimit(text, maxValues / 2, MAX_DEFINITION_DEPTH)
      : shallow;
  if (excess === 'depth') {
    const message = `Its definitions are nested more than ${MAX_DEFINITION_DEPTH} levels deep.`;
    return new RefusalError('message-too-deep', message);
  }
  return (
    excess &&
    new RefusalError(
      'message-too-large',
      `Its definitions have more than ${maxTools} tools, ${maxValues} JSON values (half as many if deeply nested) or ${maxCharacters} characters. ` +
        'The user can raise limits.max_request_values, which raises all three limits.',
    )
  );
}
