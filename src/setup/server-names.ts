/** Gives each adopted server its name in the firewall. */
import { basename } from 'node:path';
import { loadConfig } from '../config/load.js';
import { YamlSource } from '../config/source.js';
import { readYamlValues } from '../config/values.js';
import { hasConfig, type HomePaths } from '../platform/home/home.js';
import {
  SERVER_CONNECTION_KEYS,
  withoutEmptyFields,
  type ServerDefinition,
  type ConvertedEntry,
} from './definition.js';
import type { AgentServerEntry } from './discover.js';
import { objectAtKeyPath, pickKeys, type SettingsObject } from './formats/format.js';
import { fingerprintSecrets, type SetupJournal } from './journal.js';
import { isSameData } from './settings-file.js';

export interface AdoptedServer extends ServerDefinition {
  readonly name: string;
  /** What the agent calls it. */
  readonly origin: string;
}

export class ServerNameAllocator {
  readonly added: AdoptedServer[] = [];
  private readonly configText: string;
  private readonly existing: SettingsObject;

  constructor(
    home: HomePaths,
    private readonly journal: SetupJournal,
  ) {
    this.configText = hasConfig(home) ? loadConfig(home.configFile).text : '';
    const values = readYamlValues(new YamlSource(home.configFile, this.configText));
    this.existing = objectAtKeyPath(values, ['servers']);
  }

  /**
   * The server that the entry already is. Names count too: two entries that differ in nothing else
   * are how people keep two accounts of one service.
   */
  find(entry: AgentServerEntry, reading: ConvertedEntry): string | undefined {
    const origin = entry.name;
    return (
      this.added.find(({ name, fields, secrets, ...server }) => {
        const wanted = reading.definitionFor(name);
        const isAlike = isSameData([fields, ...secrets], [wanted.fields, ...wanted.secrets]);
        return server.origin === origin && isAlike;
      })?.name ??
      Object.keys(this.existing).find((name) => this.is(name, origin, reading.definitionFor(name)))
    );
  }

  /** The entry's own name if that is free, or else with its project's or its agent's after it. */
  freeName({ name, agent, location: place }: AgentServerEntry): string {
    const stem = sanitizeName(name).slice(0, 64) || 'server';
    const suffix = sanitizeName(place.project ? basename(place.project) : '') || agent.name;
    const longer = `${stem.slice(0, 40)}-${suffix.slice(0, 18)}`;
    let free = this.isTaken(stem) ? longer : stem;
    for (let number = 2; this.isTaken(free); number += 1) {
      free = `${longer}-${number}`;
    }
    return free;
  }

  private is(name: string, origin: string, { fields, secrets }: ServerDefinition): boolean {
    const known = this.journal.servers[name];
    const written = withoutEmptyFields(
      pickKeys(objectAtKeyPath(this.existing, [name]), SERVER_CONNECTION_KEYS),
    );
    return (
      (known?.origin ?? name) === origin &&
      isSameData(written, fields) &&
      fingerprintSecrets(secrets.values(), known?.fingerprint) === (known?.fingerprint ?? '')
    );
  }

  /** A renamed server may still use its old secrets. Windows ignores case in their names. */
  private isTaken(name: string): boolean {
    const lower = name.toLowerCase();
    const names = [...Object.keys(this.existing), ...this.added.map((server) => server.name)];
    return (
      names.some((other) => other.toLowerCase() === lower) ||
      this.configText.toLowerCase().includes(`\${secret:${lower}.`)
    );
  }
}

function sanitizeName(name: string): string {
  return name.replace(/[^\w.-]+/g, '-').replace(/^[_.-]+|-+$/g, '');
}
