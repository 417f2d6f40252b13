import { recordToJson } from '../record.js';
import { printableJson } from '../visible.js';
import type { Format } from './format.js';

/** The lines of `log --json`. */
export const jsonl: Format = {
  extension: 'jsonl',
  mediaType: 'application/x-ndjson',
  *write({ records }) {
    for (const record of records) {
      yield `${printableJson(recordToJson(record))}\n`;
    }
  },
};
