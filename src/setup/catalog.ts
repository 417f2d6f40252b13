/** Gives each adopted server its name in the firewall. */
import { basename } from 'node:path';
import { loadConfig } from '../config/load.js';
import { Source } from '../config/source.js';
import { readValues } from '../config/values.js';
import { hasConfig, type Home } from '../home/home.js';
import { isSame } from './agent-file.js';
import { DEFINING_KEYS, withoutEmpty, type Definition, type Reading } from './definition.js';
import type { Entry } from './discover.js';
import { fieldsAt, pick, type Fields } from './formats/format.js';
import { fingerprintOf, type Journal } from './journal.js';

export interface NewServer extends Definition {
  readonly name: string;
  /** What the agent calls it. */
  readonly origin: string;
}

export class Catalog {
  readonly added: NewServer[] = [];
  private readonly configText: string;
  private readonly existing: Fields;

  constructor(
    home: Home,
    private readonly journal: Journal,
  ) {
    this.configText = hasConfig(home) ? loadConfig(home.configFile).text : '';
    const values = readValues(new Source(home.configFile, this.configText));
    this.existing = fieldsAt(values, ['servers']);
  }

  /**
   * The server that the entry already is. Names count too: two entries that differ in nothing else
   * are how people keep two accounts of one service.
   */
  find(entry: Entry, reading: Reading): string | undefined {
    const origin = entry.name;
    return (
      this.added.find(({ name, fields, secrets, ...server }) => {
        const wanted = reading.as(name);
        const isAlike = isSame([fields, ...secrets], [wanted.fields, ...wanted.secrets]);
        return server.origin === origin && isAlike;
      })?.name ?? Object.keys(this.existing).find((name) => this.is(name, origin, reading.as(name)))
    );
  }

  /** The entry's own name if that is free, or else with its project's or its agent's after it. */
  freeName({ name, agent, place }: Entry): string {
    const stem = tidy(name).slice(0, 64) || 'server';
    const suffix = tidy(place.project ? basename(place.project) : '') || agent.name;
    const longer = `${stem.slice(0, 40)}-${suffix.slice(0, 18)}`;
    let free = this.isTaken(stem) ? longer : stem;
    for (let number = 2; this.isTaken(free); number += 1) {
      free = `${longer}-${number}`;
    }
    return free;
  }

  private is(name: string, origin: string, { fields, secrets }: Definition): boolean {
    const known = this.journal.servers[name];
    const written = withoutEmpty(pick(fieldsAt(this.existing, [name]), DEFINING_KEYS));
    return (
      (known?.origin ?? name) === origin &&
      isSame(written, fields) &&
      fingerprintOf(secrets.values(), known?.fingerprint) === (known?.fingerprint ?? '')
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

function tidy(name: string): string {
  return name.replace(/[^\w.-]+/g, '-').replace(/^[_.-]+|-+$/g, '');
}
