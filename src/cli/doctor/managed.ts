import { readManaged } from '../../config/managed/managed.js';
import { managedPlaces } from '../../config/managed/places.js';
import type { Finding } from './finding.js';

const check = 'managed';

/** Says nothing on a machine that nobody manages. */
export function checkManaged(): Finding[] {
  const { layers, problem } = readManaged(managedPlaces(process.env));
  const fix = 'Send this to your administrator. Every call is refused until it is mended.';
  return [
    ...layers.map(({ file }): Finding => ({ check, status: 'ok', message: `${file} is valid.` })),
    ...(problem?.split('\n') ?? []).map((message): Finding => ({
      check,
      status: 'failure',
      message,
      fix,
    })),
  ];
}
