import { sep } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { expandVariables } from '../../src/config/variables.js';
import { locateHome } from '../../src/platform/home/home.js';
import { AgentServerEntryReader } from '../../src/setup/agents/agent.js';
import { claudeDesktopAdapter } from '../../src/setup/agents/claude-desktop.js';
import { cursorAdapter } from '../../src/setup/agents/cursor.js';
import { geminiAdapter } from '../../src/setup/agents/gemini.js';
import { AGENT_ADAPTERS } from '../../src/setup/agents/table.js';
import { agentEntryToServerConfig } from '../../src/setup/definition.js';
import type { AgentServerEntry } from '../../src/setup/discover.js';
import type { SetupEnvironment } from '../../src/setup/environment.js';
import { findSecretRanges, maskSecretSettings } from '../../src/setup/find-secrets.js';
import { buildShimCommand, parseShimCommand } from '../../src/setup/shim-command.js';
import { SkippedEntryError } from '../../src/setup/skipped-entry-error.js';
import { AgentVariableExpander } from '../../src/setup/variables.js';
import { awkwardText, madeOf, seeded, unless } from '../support/fuzz.js';

const SECRET = 'hunter2';
const TOKEN = 'a1B2c3D4e5F6g7H8i9J0kL';
const PROJECT = '/projects/app';

function environmentWith(env: Record<string, string>): SetupEnvironment {
  return { userHome: '/home/me', env, platform: 'linux' };
}

describe("an agent's variable", () => {
  const variablesWith = (environment: Record<string, string>) =>
    new AgentVariableExpander(environmentWith(environment), PROJECT);
  const inGemini = (text: string, variables: AgentVariableExpander) => {
    const launch = geminiAdapter.read(
      new AgentServerEntryReader({ command: 'a', args: [text] }),
      variables,
    );
    return 'args' in launch ? launch.args[0] : undefined;
  };
  const value = madeOf(['a', '$', '$&', '}', '${A}', '${env:A}', '$A', '%A%', '\n']);
  const literal = madeOf([...'-/ {}:%é\n'], 4);

  describe.each([
    {
      style: 'a shell',
      expand: (text: string, variables: AgentVariableExpander) => variables.expandShellStyle(text),
      reads: ['${A}', '${A:-other}'],
      fixed: { '${UNSET:-a:-b}': 'a:-b', '${UNSET:-}': '', '${constructor:-a}': 'a' },
      unknown: ['${UNSET}', '${toString}'],
    },
    {
      style: 'an editor',
      expand: (text: string, variables: AgentVariableExpander) => variables.expandEditorStyle(text),
      reads: ['${env:A}'],
      fixed: {
        '${userHome}': '/home/me',
        '${/}': sep,
        '${workspaceFolder}': PROJECT,
        '${workspaceFolder:app}': PROJECT,
        '${workspaceFolderBasename}': 'app',
      },
      unknown: ['${env:UNSET}', '${env:}', `\${input:${SECRET}}`, '${workspaceFolder:other}'],
    },
    {
      style: 'Gemini',
      expand: inGemini,
      reads: ['${A}', '${A:-other}', '$A'],
      fixed: { '${UNSET:-a}': 'a', $unset: '$unset', '%A%': '%A%' },
      unknown: ['${UNSET}', ' $UNSET '],
    },
  ])('in the style of $style', ({ expand, reads, fixed, unknown }) => {
    const references = fc.array(fc.constantFrom(...reads, ...Object.keys(fixed)));
    const meanings = new Map(Object.entries(fixed));

    it('is filled in once, with its value as it is, and is noted', () => {
      const property = fc.property(references, literal, value, (all, between, A) => {
        const variables = variablesWith({ A, B: 'unused' });
        expect(expand(all.join(`-${between}`), variables)).toBe(
          all.map((each) => meanings.get(each) ?? A).join(`-${between}`),
        );
        const isRead = all.some((each) => reads.includes(each));
        expect(variables.used.get('A')).toBe(isRead ? A : undefined);
        expect(variables.used.has('B')).toBe(false);
      });
      fc.assert(property, seeded(150));
    });

    it('leaves the entry alone if its value is not known, and quotes no other', () => {
      const property = fc.property(references, fc.constantFrom(...unknown), (all, last) => {
        const read = () => expand([SECRET, ...all, last].join('-'), variablesWith({ A: SECRET }));
        expect(unless(SkippedEntryError, read, SECRET)).toBeUndefined();
      });
      fc.assert(property, seeded(100));
    });
  });
});

describe("an agent's entry", () => {
  const pieces = [
    ...['$', '${', '$${', '}', '${A}', '${secret:a}', ' ', '"', "'", ';', '&', '=', ':', '@', '\n'],
    ...['--token', '--token=', 'API_KEY=', 'Password=', 'Bearer ', 'db://me:', '-c', SECRET],
    TOKEN,
  ];
  const text = madeOf(pieces, 6);
  const read = (agent: AgentServerEntry['agent'], fields: object) =>
    agentEntryToServerConfig(
      { agent, fields, location: {} } as AgentServerEntry,
      environmentWith({ A: SECRET }),
    ).definitionFor('a');

  it('starts the server with the same words once its secrets are taken out', () => {
    const env = fc.dictionary(fc.constantFrom('A', 'TOKEN', 'a.key', 'a/key'), text);
    const property = fc.property(fc.array(text, { maxLength: 4 }), env, (args, variables) => {
      const { fields, secrets } = read(claudeDesktopAdapter, {
        command: 'a',
        args,
        env: variables,
      });
      const filled = JSON.parse(JSON.stringify(fields), (_, each) =>
        typeof each === 'string' ? expandVariables(each, {}, secrets) : each,
      );
      expect({ args: [], env: {}, ...filled }).toEqual({ command: 'a', args, env: variables });
    });
    fc.assert(property, seeded(150));
  });

  it('has its secrets at places that are in order, apart and within the text', () => {
    const property = fc.property(fc.constantFrom('', '-c', 'TOKEN'), text, (name, written) => {
      const edges = findSecretRanges(name, written, [SECRET]).flat();
      expect(edges).toEqual([...new Set(edges)].sort((one, other) => one - other));
      expect(edges.at(-1) ?? 0).toBeLessThanOrEqual(written.length);
    });
    fc.assert(property, seeded(600));
  });

  it('shows no part of a credential that is named as one, in the diff or the config', () => {
    const password = madeOf([...'a$&;:=+/@!é ']).map((middle) => SECRET + middle + SECRET);
    const form = fc.constantFrom<(value: string) => object>(
      (value) => ({ command: 'a', env: { API_KEY: value } }),
      (value) => ({ command: 'a', args: ['--token', value] }),
      (value) => ({ command: 'a', args: [`--password=${value}`] }),
      (value) => ({ command: 'a', args: ['-e', `DB_PASSWORD=${value}`] }),
      (value) => ({ command: 'a', env: { SETTINGS: JSON.stringify({ apiKey: value }) } }),
      (value) => ({ url: 'https://a.example', headers: { Authorization: `Bearer ${value}` } }),
      (value) => ({ url: `https://a.example/?${new URLSearchParams({ apiKey: value })}` }),
      (value) => ({ url: 'https://a.example', auth: { CLIENT_ID: 'a', CLIENT_SECRET: value } }),
    );
    const property = fc.property(form, password, (write, value) => {
      const entry = write(value);
      expect(
        JSON.stringify([maskSecretSettings(entry), read(cursorAdapter, entry).fields]),
      ).not.toContain(SECRET);
    });
    fc.assert(property, seeded(150));
  });

  it('of any form is adopted, or left alone with a reason that has no value in it', () => {
    const odd = fc.oneof(
      fc.constantFrom(TOKEN, `https://a.example/${TOKEN}`, `ws://${TOKEN}`, [TOKEN]),
      fc.dictionary(fc.constantFrom('A', 'a b', 'Host', 'clientId', 'scopes'), text),
      fc.jsonValue({ maxDepth: 1 }),
    );
    const entries = fc.constantFrom(...AGENT_ADAPTERS).chain((agent) =>
      fc.record({
        agent: fc.constant(agent),
        sound: fc.constantFrom({ command: 'a' }, { url: 'https://a.example' }),
        rest: fc.dictionary(fc.constantFrom(...agent.launchKeys), odd, { maxKeys: 2 }),
      }),
    );
    const property = fc.property(entries, ({ agent, sound, rest }) => {
      const adopted = unless(SkippedEntryError, () => read(agent, { ...sound, ...rest }), TOKEN);
      if (adopted) {
        expect(['command', 'url'].filter((key) => key in adopted.fields)).toHaveLength(1);
      }
    });
    fc.assert(property, seeded());
  });

  it('that setup wrote is known again, with its words', () => {
    const home = locateHome({ MCP_FIREWALL_HOME: '/home/me/firewall' });
    const name = fc.oneof(awkwardText, fc.constant('stdio'));
    const property = fc.property(awkwardText, name, (folder, server) => {
      const words = [server, '--agent', 'cursor'];
      const shim = buildShimCommand(
        home,
        { node: '/bin/node', packageFolder: `/${folder}` },
        words,
      );
      expect(parseShimCommand({ ...shim })).toEqual({ start: ['/bin/node', shim.args[0]], words });
    });
    fc.assert(property, seeded(100));
  });
});
