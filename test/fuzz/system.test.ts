/** What the system's own programs print. */
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { descendantProcessGroups } from '../../src/proxy/upstream/stdio/process-tree.js';
import { CommandSearchPath } from '../../src/proxy/upstream/stdio/search-path.js';
import { createFirewall } from '../support/firewall.js';
import { awkwardText, damaged, madeOf, seeded } from '../support/fuzz.js';

// Only the choice of groups is computed here: nothing is signalled.
describe('a listing of processes', () => {
  const OWN = 5;
  const id = fc.nat(12);
  const processes = fc.uniqueArray(
    fc.record({ pid: id, parent: id, group: id, width: fc.nat(7) }),
    { selector: ({ pid }) => pid },
  );
  const print = (all: { pid: number; parent: number; group: number; width: number }[]) =>
    all
      .map(({ pid, parent, group, width }) =>
        [pid, parent, group].map((column) => String(column).padStart(width)).join(' '),
      )
      .join('\n');

  it("gives the groups of a server's descendants and no others, though parents form a loop", () => {
    const property = fc.property(processes, (all) => {
      const descends = (pid: number, steps = all.length): boolean => {
        const found = all.find((each) => each.pid === pid);
        return !!found && (found.group === OWN || (steps > 0 && descends(found.parent, steps - 1)));
      };
      const below = all.filter(({ pid, group }) => group > 1 && descends(pid));
      const expected = new Set([OWN, ...below.map(({ group }) => group)]);
      expect(new Set(descendantProcessGroups(print(all), OWN))).toEqual(expected);
    });
    fc.assert(property, seeded());
  });

  it("that is damaged never gives the daemon's group, or everyone's", () => {
    const property = fc.property(damaged(processes.map(print)), (listing) => {
      const groups = descendantProcessGroups(listing, OWN);
      expect(groups).toContain(OWN);
      expect(groups.filter((group) => !(group > 1))).toEqual([]);
    });
    fc.assert(property, seeded());
  });
});

describe("a login shell's PATH", () => {
  it('gives its absolute folders, whatever is printed around it', async ({ skip }) => {
    skip(process.platform === 'win32', 'Windows has no login shell.');
    const { directory, env } = createFirewall();
    const SHELL = join(directory, 'shell');
    const script = '#!/bin/sh\n/bin/cat "$0.before"\n. "$0.rc"\neval "$4"\n/bin/cat "$0.after"\n';
    writeFileSync(SHELL, script, { mode: 0o700 });
    writeFileSync(`${SHELL}.rc`, 'PATH=$(/bin/cat "$0.path"); export PATH\n');
    const folders = fc.array(madeOf([...'//ab .$\'"\\é😀'], 6), { minLength: 2 });

    const property = fc.asyncProperty(
      awkwardText,
      folders,
      awkwardText,
      async (before, all, after) => {
        for (const [name, text] of Object.entries({ before, path: all.join(':'), after })) {
          writeFileSync(`${SHELL}.${name}`, text);
        }
        const path = await new CommandSearchPath({ ...env, SHELL, PATH: '/bin' }).for('missing');
        const absolute = all.filter((folder) => folder.startsWith('/'));
        expect(path.split(':')).toEqual([
          ...new Set([...absolute, '/bin', dirname(process.execPath)]),
        ]);
      },
    );
    await fc.assert(property, seeded(60));
  });
});
