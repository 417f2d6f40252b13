/**
 * What a server says of itself is sorted, indented, hashed and stored for the pins, which costs far
 * more than passing it on. So it has lower limits than other answers.
 */
import { RefusalError } from '../../enforcement/refusal.js';
import { arrayAt } from '../../platform/json/values.js';
import { findExceededJsonLimit, type JsonValueLimits } from '../wire/complexity.js';
import type { McpResponse } from '../wire/message.js';
import { isHandshakeMethod } from '../wire/stateless.js';

const VALUES_PER_TOOL = 25;
const CHARACTERS_PER_VALUE = 32;
/** Indenting makes a text longer by its depth for each value, so beyond half of this only half as many fit. */
const MAX_DEFINITION_DEPTH = 64;
/** A lower limit is meant for calls, and must not keep a server from connecting. */
const LEAST_VALUES = 250_000;

/** Gives the refusal of a list of tools, or of a handshake's answer, that is too costly to pin. */
export function checkDefinitionLimits(
  method: string,
  { text, result }: McpResponse,
  limits: JsonValueLimits,
): RefusalError | undefined {
  if (method !== 'tools/list' && !isHandshakeMethod(method)) {
    return undefined;
  }
  const maxValues = Math.max(limits.max_request_values, LEAST_VALUES);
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
        'The user can raise limits.max_request_values, with which all three grow.',
    )
  );
}
