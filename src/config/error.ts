/** Both count from 1. */
export interface Position {
  readonly line: number;
  readonly column: number;
}

/** It goes into logs, so its message quotes nothing that could be a secret. */
export interface Problem {
  /** Absent when the file could not be read. */
  readonly position?: Position;
  readonly message: string;
}

const MAX_LISTED = 20;

export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(
    file: string,
    readonly problems: readonly Problem[],
  ) {
    const lines = problems.slice(0, MAX_LISTED).map((problem) => formatProblem(file, problem));
    const unlisted = problems.length - lines.length;
    super([...lines, ...(unlisted > 0 ? [`And ${unlisted} more.`] : [])].join('\n'));
  }
}

export function formatProblem(file: string, { position, message }: Problem): string {
  return position
    ? `${file}:${position.line}:${position.column}: ${message}`
    : `${file}: ${message}`;
}

export function formatWarning(file: string, { position, message }: Problem): string {
  return formatProblem(file, { position, message: `warning: ${message}` });
}
