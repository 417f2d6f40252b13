/** The SGNL Access Service, which is asked about a principal, an action and assets. */
import { z } from 'zod';
import { decodeJsonString, jsonElements, jsonEntries } from '../../../platform/json/json-text.js';
import { quoteName } from '../../refusal.js';
import { UnsendableQueryError, type DecisionAdapter, type DecisionQuery } from '../adapter.js';
import { postJson } from './post-json.js';

const MAX_ASSETS = 100;

const reply = z.object({
  decisions: z.array(
    z.object({ action: z.string(), assetId: z.string(), decision: z.enum(['Allow', 'Deny']) }),
  ),
});

export const queryDecisionService: DecisionAdapter = async (query, route) => {
  const { subject, server, method, target } = query;
  const action = `${server}/${target?.type === 'tool' ? target.id : method}`;
  const assets = assetsOf(query);
  const queries = assets.map((assetId) => ({ action, assetId }));
  const body = JSON.stringify({ principal: { id: subject }, queries });
  const { decisions } = await postJson(route, '/access/v2/evaluations', body, reply);

  const denied = decisions.find(({ decision }) => decision === 'Deny');
  if (denied) {
    return { isAllowed: false, reason: `No access to ${denied.assetId}` };
  }
  const allowed = decisions.filter((each) => each.action === action).map(({ assetId }) => assetId);
  if (!assets.every((asset) => allowed.includes(asset))) {
    throw new Error('its reply lacks a decision for some of the assets');
  }
  return { isAllowed: true };
};

/** The resource or the prompt, and what the arguments name; failing those, the server. */
function assetsOf({ arguments: given, server, target }: DecisionQuery): string[] {
  const named = new Set(
    jsonEntries(given).flatMap(([name, json]) =>
      (json.startsWith('[') ? jsonElements(json) : [json])
        .filter((item) => item !== 'null')
        .map((item) => assetIn(item, name)),
    ),
  );
  if (named.size > MAX_ASSETS) {
    throw new UnsendableQueryError(`the arguments name more than ${MAX_ASSETS} assets`);
  }
  // A server ignores an argument that it does not know, so none may stand in for the target.
  if (target && target.type !== 'tool') {
    if (target.id === '') {
      throw new UnsendableQueryError(`the ${target.type} has no name`);
    }
    named.add(target.id);
  }
  return named.size > 0 ? [...named] : [server];
}

/** SGNL takes an empty id for a query about no asset at all. */
function assetIn(json: string, argument: string): string {
  if (!/^("[^"]|-?\d)/.test(json)) {
    throw new UnsendableQueryError(`the argument ${quoteName(argument)} does not name an asset`);
  }
  return json.startsWith('"') ? decodeJsonString(json) : json;
}
