/** Separates the MCP messages on a server's stdout from other text that it prints there. */
import { endOfJsonString, nextJsonPunctuation } from '../../../platform/json/json-text.js';
import type { JsonValueLimits } from '../../wire/complexity.js';
import {
  envelopeOfMessage,
  frameMessages,
  parseMessage,
  type InvalidMessage,
  type ParsedFrame,
} from '../../wire/parse.js';

const START_OF_MESSAGE = /\{\s*"(?:jsonrpc|id|result|error|method)"/g;
const MAX_PIECES = 16;

interface ParsedStdoutLine {
  readonly messages: readonly ParsedFrame[];
  /** The text that is not a message, for the daemon's log. */
  readonly noise: string;
}

export function parseStdoutLine(line: string, limits?: JsonValueLimits): ParsedStdoutLine {
  const whole = parseMessage(line, limits);
  if (frameMessages(whole).some((member) => member.kind !== 'invalid' || isTooLarge(member))) {
    return { messages: [whole], noise: '' };
  }
  if (whole.kind !== 'invalid' || whole.refusal.reason !== 'malformed-json') {
    return { messages: isRealMessage(whole, line, false) ? [whole] : [], noise: line };
  }
  const messages: ParsedFrame[] = [];
  let noise = '';
  let rest = line;
  for (let pieces = 0; pieces < MAX_PIECES && rest !== ''; pieces += 1) {
    const found = rest.search(START_OF_MESSAGE);
    const start = found === -1 ? rest.length : found;
    const end = endOfObject(rest, start);
    const text = rest.slice(start, end);
    const parsed = text === line ? whole : parseMessage(text, limits);
    noise += rest.slice(0, start);
    rest = rest.slice(end);
    const isNested = /^\s*[,}\]]/.test(rest);
    const isTaken = !isNested && isRealMessage(parsed, text, noise.trim() !== '');
    if (isTaken) {
      messages.push(parsed);
    }
    noise += isTaken && parsed.kind !== 'invalid' ? '' : text;
  }
  return { messages, noise: (noise + rest).trim() };
}

/** A response that was too large to parse must still fail its request, even inside a batch. */
function isTooLarge({ envelope, refusal }: InvalidMessage): boolean {
  return envelope.isResponse && refusal.reason === 'message-too-large';
}

/**
 * Whether the text is a real message. After stray text only a response counts: a request there is
 * probably the server logging its input. A broken response counts, so that its request fails.
 */
function isRealMessage(parsed: ParsedFrame, text: string, isAfterNoise: boolean): boolean {
  const { id, method, isResponse } = envelopeOfMessage(parsed);
  const isJsonRpc = text.includes('"jsonrpc"');
  if (parsed.kind !== 'invalid') {
    return isResponse || (isJsonRpc && !isAfterNoise);
  }
  // After stray text, invalid JSON is probably a logged response that was truncated.
  return isAfterNoise
    ? isResponse && isJsonRpc && parsed.refusal.reason !== 'malformed-json'
    : isResponse || (isJsonRpc && (id ?? method) !== undefined);
}

/** Skips the whole object, so that data nested inside it cannot be taken for a message. */
function endOfObject(text: string, start: number): number {
  let depth = 0;
  let index = start;
  while (index < text.length) {
    const character = text[index];
    depth += Number(character === '{') - Number(character === '}');
    index = character === '"' ? endOfJsonString(text, index) : index + 1;
    if (depth === 0) {
      break;
    }
    index = nextJsonPunctuation(text, index);
  }
  return index;
}
