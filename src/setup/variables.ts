/** The variables that an agent would have filled in. The daemon has another environment. */
import { basename, sep } from 'node:path';
import type { SetupEnvironment } from './environment.js';
import { findSecretRanges } from './find-secrets.js';
import { ADD_MANUALLY_ADVICE, SkippedEntryError } from './skipped-entry-error.js';

export class AgentVariableExpander {
  /** The value that each variable was given. */
  readonly used = new Map<string, string>();

  constructor(
    private readonly environment: SetupEnvironment,
    private readonly project: string | undefined,
  ) {}

  get platform(): NodeJS.Platform {
    return this.environment.platform;
  }

  find(name: string): string | undefined {
    const value = this.environment.env[name];
    if (typeof value !== 'string') {
      return undefined;
    }
    this.used.set(name, value);
    return value;
  }

  get(name: string, fallback?: string): string {
    const value = this.find(name) ?? fallback;
    if (value === undefined) {
      throw notSet(name);
    }
    this.used.set(name, value);
    return value;
  }

  /** `${NAME}` and `${NAME:-default}`. */
  expandShellStyle(text: string): string {
    return text.replace(/\$\{(\w+)(?::-([^}]*))?\}/g, (_, name: string, fallback?: string) =>
      this.get(name, fallback),
    );
  }

  /** `${env:NAME}`, `${workspaceFolder}` and the like, as in VS Code and its forks. */
  expandEditorStyle(text: string): string {
    return text.replace(/\$\{(\w+|\/)(?::([^}]*))?\}/g, (_, kind: string, name?: string) =>
      kind === 'env' && name ? this.get(name) : this.ofEditor(kind, name),
    );
  }

  /** `folder` picks one of a workspace's several, of which only the project's place is known. */
  private ofEditor(kind: string, folder: string | undefined): string {
    const { project } = this;
    const root =
      project && (folder ?? basename(project)) === basename(project) ? project : undefined;
    const known = new Map([
      ['userHome', this.environment.userHome],
      ['pathSeparator', sep],
      ['/', sep],
      ['workspaceFolder', root],
      ['workspaceFolderBasename', root && basename(root)],
    ]);
    const value = known.get(kind);
    if (value !== undefined) {
      return value;
    }
    throw new SkippedEntryError(
      `It uses a \${${kind}} variable, whose value only the editor knows.`,
      kind === 'input'
        ? 'Write ${env:NAME} in its place, and run setup in a terminal that has NAME.'
        : `Write the value in its place, and run setup again. Or: ${ADD_MANUALLY_ADVICE}`,
    );
  }
}

/** Users sometimes paste a token where its variable's name belongs, as in Codex's `bearer_token_env_var`. */
function notSet(name: string): SkippedEntryError {
  if (!/^\w+$/.test(name) || findSecretRanges('', name).length > 0) {
    return new SkippedEntryError(
      'It uses a variable that is not set here, and whose name looks like a value.',
      "Write the variable's name there, and run setup in a terminal that has it.",
    );
  }
  return new SkippedEntryError(
    `It uses the variable ${name}, which is not set here.`,
    `Run "mcp-firewall setup" in a terminal that has ${name}.`,
  );
}
