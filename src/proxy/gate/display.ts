/** What a person is shown of a call that waits for them. */
import type { Redactor } from '../../credentials/redactor.js';
import { argumentsOf, type Subject } from '../../enforcement/call.js';
import { entriesOf, mapStrings, objectOf, readJson } from '../wire/json-text.js';

/** The keys of `_meta` that come with every call of an agent, and say nothing of what it does. */
const BOOKKEEPING = /^(progressToken|claudecode\/toolUseId)$|^io\.modelcontextprotocol\//;

export function displayOf(
  subject: Subject,
  redactor: Redactor,
): { arguments: string | null; otherParams: string | null } {
  const show = (json: string | undefined): string | null =>
    json === undefined ? null : mapStrings(json, redactor.narrowMasker());
  return { arguments: show(argumentsOf(subject)), otherParams: show(otherParamsOf(subject)) };
}

/** Of any method but a tool call, all the parameters count as arguments. */
function otherParamsOf({ message, tool }: Subject): string | undefined {
  if (tool === undefined) {
    return undefined;
  }
  const others = entriesOf(readJson(message.text, ['params'])).filter(
    ([key]) => !['name', 'arguments', '_meta'].includes(key),
  );
  const meta = entriesOf(readJson(message.text, ['params', '_meta'])).filter(
    ([key]) => !BOOKKEEPING.test(key),
  );
  if (meta.length > 0) {
    others.push(['_meta', objectOf(meta)]);
  }
  return others.length > 0 ? objectOf(others) : undefined;
}
