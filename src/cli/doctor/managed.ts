import { formatConfigProblem } from '../../config/error.js';
import type { ManagedLayer } from '../../config/managed/layer.js';
import { loadManagedConfig } from '../../config/managed/load.js';
import { managedFileLocations } from '../../config/managed/locations.js';
import { loadDirectory } from '../../enforcement/directory/snapshot.js';
import { checkManagedRules } from '../../enforcement/policy-testing/check-rules.js';
import type { DoctorFinding } from './finding.js';

const check = 'managed';

/**
 * Says nothing on a machine that nobody manages. Tool names are not checked, as a file for many
 * machines may name tools that this one lacks.
 */
export async function checkManagedConfig(): Promise<DoctorFinding[]> {
  const { layers, problem } = loadManagedConfig(managedFileLocations(process.env));
  const fix = 'Send this to your administrator. Every call is refused until it is mended.';
  return [
    ...(await Promise.all(layers.map(checkLayer))).flat(),
    ...(problem?.split('\n') ?? []).map((message): DoctorFinding => ({
      check,
      status: 'failure',
      message,
      fix,
    })),
  ];
}

async function checkLayer(layer: ManagedLayer): Promise<DoctorFinding[]> {
  const { warnings } = await checkManagedRules(layer, [], { readDirectory: loadDirectory });
  const fix = 'Send this to your administrator.';
  return [
    { check, status: 'ok', message: `${layer.file} is valid.` },
    ...warnings.map((problem): DoctorFinding => ({
      check,
      status: 'warning',
      message: formatConfigProblem(layer.file, problem),
      fix,
    })),
  ];
}
