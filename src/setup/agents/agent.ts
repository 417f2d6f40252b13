import { join } from 'node:path';
import { z } from 'zod';
import type { JsonObject } from '../../platform/json/values.js';
import type { SetupEnvironment } from '../environment.js';
import type { KeyPath } from '../formats/format.js';
import { SkippedEntryError } from '../skipped-entry-error.js';
import type { AgentVariableExpander } from '../variables.js';

/** Where an agent keeps a list of servers. */
export interface AgentServerListLocation {
  readonly file: string;
  readonly path: KeyPath;
  /** The folder that the list applies to, unless it applies to all. */
  readonly project?: string;
  /** Whether the file is inside that folder, where others may share it. */
  readonly isInProject?: boolean;
  /** Servers of the list that the agent does not start. */
  readonly unused?: readonly string[];
}

interface OAuthSettings {
  readonly client_id?: string;
  readonly client_secret?: string;
  readonly scopes?: string | string[];
  readonly redirect_uri?: string;
  readonly auth_url?: string;
  readonly token_url?: string;
  readonly resource?: string;
}

/** How to reach a server, in the terms of the firewall's config, with every variable filled in. */
export type ServerLaunchSettings =
  | { command: string; args: string[]; env: Record<string, string>; cwd?: string }
  | { url: string; headers: Record<string, string>; oauth?: OAuthSettings };

export interface AgentAdapter {
  /** What `setup` takes, and the name of the agent in the rules and the log. */
  readonly name: string;
  readonly title: string;
  /** The keys of an entry that move to the firewall. The others stay. */
  readonly launchKeys: readonly string[];
  /** What makes the agent see the change. */
  readonly restart: string;
  /** The agent's own advice for a file that git tracks, if it has any. */
  readonly sharedFileFix?: string;
  locations(environment: SetupEnvironment): AgentServerListLocation[];
  /** Throws `SkippedEntryError`. */
  read(entry: AgentServerEntryReader, variables: AgentVariableExpander): ServerLaunchSettings;
  /** The file in which a company says which commands and URLs the agent may use. */
  managedAllowlistFile?(environment: SetupEnvironment): string | undefined;
}

export const COMMON_LAUNCH_KEYS = ['type', 'command', 'args', 'env', 'url', 'headers'];

const scalar = z.union([z.string(), z.number(), z.boolean()]).transform(String);
export const stringMapSchema = z.record(z.string(), scalar.nullable()).nullish();
export const agentOAuthScopesSchema = z.union([z.string(), z.array(z.string())]).optional();

const commonSchema = z.object({
  command: z.string().optional(),
  args: z.array(scalar).nullish(),
  env: stringMapSchema,
  cwd: z.string().optional(),
  url: z.string().optional(),
  headers: stringMapSchema,
});

const CORRECT_ENTRY = 'Correct the entry, and run setup again.';

/** Reads one server's entry in an agent's file. Each method throws `SkippedEntryError`. */
export class AgentServerEntryReader {
  constructor(readonly fields: JsonObject) {}

  /** The same entry with some fields replaced. */
  with(fields: JsonObject): AgentServerEntryReader {
    return new AgentServerEntryReader({ ...this.fields, ...fields });
  }

  /** For settings that the firewall has no equivalent of, and that adopting would lose. */
  rejectKeys(...keys: string[]): void {
    const key = keys.find((each) => this.fields[each]);
    if (key !== undefined) {
      throw new SkippedEntryError(`It uses "${key}", which the firewall does not support.`);
    }
  }

  parse<Value>(schema: z.ZodType<Value>): Value {
    const parsed = schema.safeParse(this.fields);
    if (parsed.success) {
      return parsed.data;
    }
    const key = parsed.error.issues[0]?.path.join('.') ?? '';
    throw new SkippedEntryError(`Its "${key}" has a form that setup does not know.`, CORRECT_ENTRY);
  }

  /** Reads the keys that nearly every agent names alike. */
  launchSettings(expand: (text: string) => string, oauth?: OAuthSettings): ServerLaunchSettings {
    const { command, args, env, cwd, url, headers } = this.parse(commonSchema);
    const expandAll = (values: z.output<typeof stringMapSchema>): Record<string, string> =>
      Object.fromEntries(
        Object.entries(values ?? {}).flatMap(([name, value]) =>
          value === null ? [] : [[name, expand(value)]],
        ),
      );
    if (command && !url) {
      return {
        command: expand(command),
        args: (args ?? []).map(expand),
        env: expandAll(env),
        cwd: cwd && expand(cwd),
      };
    }
    if (url && !command) {
      return { url: expand(url), headers: expandAll(headers), oauth };
    }
    throw new SkippedEntryError('It needs either a command or a URL.', CORRECT_ENTRY);
  }
}

/** The list of servers under `key` in a file of the project, if there is a project. */
export function projectServerLists(
  project: string | undefined,
  file: string,
  key: string,
): AgentServerListLocation[] {
  return project ? [{ file: join(project, file), path: [key], project, isInProject: true }] : [];
}
