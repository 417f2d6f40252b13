import type { DaemonStatus } from '../../control/schema.js';
import { describeDirectoryStatus } from '../../enforcement/directory/status.js';
import type { DoctorFinding } from './finding.js';

const check = 'directory';

export function checkDirectory({ directory }: DaemonStatus): DoctorFinding[] {
  if (!directory) {
    return [];
  }
  if (directory.problem !== undefined) {
    const message = `${directory.problem}\nMeanwhile its snippets allow nothing, and match under deny and ask.`;
    const fix = 'Mend the export, or the job that writes it. It is read again when it changes.';
    return [{ check, status: 'failure', message, fix }];
  }
  const unsure = directory.relationships.filter((relationship) => relationship.unsure > 0);
  return [
    { check, status: 'ok', message: `The directory ${describeDirectoryStatus(directory)}.` },
    ...unsure.map(({ name, count, unsure }): DoctorFinding => {
      const message = `${name}: ${unsure} of ${count} name an entity that is missing, or a key that several share.`;
      const fix =
        'Export all the files at the same time, and use only unique attributes as "keys".';
      return { check, status: 'warning', message, fix };
    }),
  ];
}
