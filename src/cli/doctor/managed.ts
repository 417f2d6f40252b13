import { formatProblem } from '../../config/error.js';
import type { Layer } from '../../config/managed/layer.js';
import { readManaged } from '../../config/managed/managed.js';
import { managedPlaces } from '../../config/managed/places.js';
import { readDirectory } from '../../directory/snapshot.js';
import { checkManagedRules } from '../../rehearsal/check-rules.js';
import type { Finding } from './finding.js';

const check = 'managed';

/**
 * Says nothing on a machine that nobody manages. Tool names are not checked, as a file for many
 * machines may name tools that this one lacks.
 */
export async function checkManaged(): Promise<Finding[]> {
  const { layers, problem } = readManaged(managedPlaces(process.env));
  const fix = 'Send this to your administrator. Every call is refused until it is mended.';
  return [
    ...(await Promise.all(layers.map(checkLayer))).flat(),
    ...(problem?.split('\n') ?? []).map((message): Finding => ({
      check,
      status: 'failure',
      message,
      fix,
    })),
  ];
}

async function checkLayer(layer: Layer): Promise<Finding[]> {
  const { warnings } = await checkManagedRules(layer, [], { readDirectory });
  const fix = 'Send this to your administrator.';
  return [
    { check, status: 'ok', message: `${layer.file} is valid.` },
    ...warnings.map((problem): Finding => ({
      check,
      status: 'warning',
      message: formatProblem(layer.file, problem),
      fix,
    })),
  ];
}
