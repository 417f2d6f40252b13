import { stringify } from 'yaml';
import type { LiveConfig } from '../../config/live.js';
import { readYamlValues, YamlSource } from '../../config/source.js';
import type { Database } from '../../platform/database/database.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { isMapping } from '../../policy/syntax/shapes.js';

export interface PolicyVersion {
  /** As in a record's `policyVersion`. */
  readonly version: string;
  /** When it was first in force, in milliseconds since the epoch. */
  readonly time: number;
  /** YAML. */
  readonly rules: string;
}

/** What was given is the start of no version, or of several. */
export class UnknownPolicyVersionError extends Error {}

/** The rules of every config that has been in force. The rest of a config may hold secrets. */
export class PolicyVersionStore {
  constructor(private readonly database: Database) {}

  save({ digest, text, managed }: LiveConfig, time: number): void {
    const insert = this.database.prepare('INSERT OR IGNORE INTO policy_versions VALUES (?, ?, ?)');
    const above = managed.layers.map((layer) => [layer.file, rulesIn(layer.text)] as const);
    const rules = stringify(
      { ...rulesIn(text), managed: above.length > 0 ? Object.fromEntries(above) : undefined },
      { aliasDuplicateObjects: false },
    );
    new DatabaseWriter(this.database).write(() => insert.run(digest, time, rules));
  }

  /** Newest first. */
  list(): PolicyVersion[] {
    return this.database
      .prepare<[], PolicyVersion>(
        'SELECT version, time, rules FROM policy_versions ORDER BY rowid DESC',
      )
      .all();
  }

  /** By the start of its version. */
  find(start: string): PolicyVersion {
    const [found, ...others] = this.list().filter(({ version }) => version.startsWith(start));
    if (!found || others.length > 0) {
      const problem = found ? 'Several versions start' : 'No version starts';
      throw new UnknownPolicyVersionError(
        `${problem} with ${JSON.stringify(start)}. See: mcp-firewall policy versions`,
      );
    }
    return found;
  }
}

function rulesIn(configText: string): object {
  const { identity, profiles, directory, snippets, policy, servers } = fieldsOf(
    readYamlValues(new YamlSource('config', configText)),
  );
  const ofServers = Object.entries(fieldsOf(servers)).map(([name, server]) => {
    const { profiles, policy, tools } = fieldsOf(server);
    return [name, { profiles, policy, tools }] as const;
  });
  return {
    identity: withoutSecrets(identity),
    profiles,
    directory,
    snippets,
    policy,
    servers: Object.fromEntries(ofServers),
  };
}

/** A provider's settings may hold a secret. Which provider it was is all that the rules need. */
function withoutSecrets(identity: unknown): unknown {
  const { provider } = fieldsOf(identity);
  const { issuer, client_id } = fieldsOf(provider);
  return provider ? { provider: { issuer, client_id } } : identity;
}

function fieldsOf(value: unknown): Record<string, unknown> {
  return isMapping(value) ? value : {};
}
