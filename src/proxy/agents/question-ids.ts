import { looseKey } from '../rpc/outgoing.js';
import { freshId, withId, type Request } from '../wire/message.js';

const MAX_REMEMBERED = 1000;
const MAX_ID_LENGTH = 128;

/**
 * Each server counts its own ids, and an agent must see none twice: an answer that it repeats would
 * go to the server that used the id next.
 */
export class QuestionIds {
  private readonly used = new Set<string>();

  /** The request keeps its id if that is new, and there is room to remember it. */
  makeUnique(request: Request): Request {
    const key = looseKey(request.id);
    if (this.used.has(key) || this.used.size === MAX_REMEMBERED || key.length > MAX_ID_LENGTH) {
      return withId(request, freshId());
    }
    this.used.add(key);
    return request;
  }
}
