/** Both count from 1. */
export interface TextPosition {
  readonly line: number;
  readonly column: number;
}

/** A problem is logged, so its message quotes nothing that could be a secret. */
export interface ConfigFileProblem {
  /** Absent when the file could not be read. */
  readonly position?: TextPosition;
  readonly message: string;
}

const MAX_LISTED = 20;

export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(
    file: string,
    readonly problems: readonly ConfigFileProblem[],
  ) {
    const lines = problems.slice(0, MAX_LISTED).map((each) => formatConfigProblem(file, each));
    const unlisted = problems.length - lines.length;
    super([...lines, ...(unlisted > 0 ? [`And ${unlisted} more.`] : [])].join('\n'));
  }
}

export function formatConfigProblem(file: string, problem: ConfigFileProblem): string {
  const { position, message } = problem;
  return `${file}${position ? `:${position.line}:${position.column}` : ''}: ${message}`;
}

export function formatConfigWarning(file: string, problem: ConfigFileProblem): string {
  return formatConfigProblem(file, { ...problem, message: `warning: ${problem.message}` });
}
