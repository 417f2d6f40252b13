/** The keys and indexes that lead to a value of the config. */
export type ConfigPath = readonly PropertyKey[];

/** For example `servers.files.policy.rules[2]`. */
export function formatConfigPath(path: ConfigPath): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return steps.join('').replace(/^\./, '');
}
