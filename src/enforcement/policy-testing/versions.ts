import { stringify } from 'yaml';
import type { LiveConfig } from '../../config/live.js';
import { readYamlValues, YamlSource } from '../../config/source.js';
import type { Database } from '../../platform/database/database.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { objectAt } from '../../platform/json/values.js';

interface PolicyVersion {
  /** As in a record's `policyVersion`. */
  readonly version: string;
  /** When it was first in force, in milliseconds since the epoch. */
  readonly time: number;
  /** YAML. */
  readonly rules: string;
}

/** The given prefix matches no version, or several. */
export class UnknownPolicyVersionError extends Error {}

/** Stores the rules of every config that has been in force. The rest of a config may hold secrets. */
export class PolicyVersionStore {
  constructor(private readonly database: Database) {}

  save({ digest, text, managed }: LiveConfig, time: number): void {
    const insert = this.database.prepare('INSERT OR IGNORE INTO policy_versions VALUES (?, ?, ?)');
    const layers = managed.layers.map((layer) => [layer.file, rulesIn(layer.text)] as const);
    const rules = stringify(
      { ...rulesIn(text), managed: layers.length > 0 ? Object.fromEntries(layers) : undefined },
      { aliasDuplicateObjects: false },
    );
    new DatabaseWriter(this.database).write(() => insert.run(digest, time, rules));
  }

  /** Newest first. */
  list(): PolicyVersion[] {
    const query = 'SELECT version, time, rules FROM policy_versions ORDER BY rowid DESC';
    return this.database.prepare<[], PolicyVersion>(query).all();
  }

  /** Finds a version by a prefix of its digest. */
  find(prefix: string): PolicyVersion {
    const [found, ...others] = this.list().filter(({ version }) => version.startsWith(prefix));
    if (!found || others.length > 0) {
      const problem = found
        ? 'Several versions of the rules start'
        : 'No version of the rules starts';
      throw new UnknownPolicyVersionError(
        `${problem} with ${JSON.stringify(prefix)}. See: mcp-firewall policy versions`,
      );
    }
    return found;
  }
}

function rulesIn(configText: string): object {
  const values = readYamlValues(new YamlSource('config', configText));
  const { identity, profiles, directory, snippets, policy, servers } = objectAt(values);
  const ofServers = Object.entries(objectAt(servers)).map(([name, server]) => {
    const { profiles, policy, tools } = objectAt(server);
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

/** A provider's settings may hold a secret, so only its issuer and client id are kept. */
function withoutSecrets(identity: unknown): unknown {
  const { provider } = objectAt(identity);
  const { issuer, client_id } = objectAt(provider);
  return provider ? { provider: { issuer, client_id } } : identity;
}
