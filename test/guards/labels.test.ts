import { describe, expect, it } from 'vitest';
import type { ServerConfig } from '../../src/config/schema.js';
import { flowLabelsOf } from '../../src/enforcement/guards/flows/labels.js';

/** Has only what labels are read from. */
function serverAt(place: string): ServerConfig {
  const [command, ...args] = place.split(' ');
  const where = place.startsWith('https:')
    ? { kind: 'http', url: place }
    : { kind: 'stdio', command, args };
  return { ...where, labels: [{ tools: {} }] } as ServerConfig;
}

describe('labels that nobody configured', () => {
  it.each([
    ['https://api.githubcopilot.com/mcp/', 'issue_read', {}, ['untrusted']],
    ['https://api.githubcopilot.com/mcp/', 'get_file_contents', {}, ['private']],
    ['https://api.githubcopilot.com/mcp/', 'add_issue_comment', {}, ['outbound']],
    ['uvx mcp-server-fetch', 'fetch', { readOnlyHint: true }, ['untrusted', 'outbound']],
    ['uvx mcp-server-git', 'git_commit', {}, []],
    ['gmail-mcp', 'searchEmails', {}, ['private', 'untrusted']],
    ['notes --owner dev@gmail.com', 'save', {}, []],
    ['notes', 'get-note', { openWorldHint: false }, ['private']],
    ['notes', 'get_and_share', { openWorldHint: true, readOnlyHint: false }, ['outbound']],
    ['notes', 'constructor', {}, []],
  ])('of %s, for %s with %j, are %j', (place, tool, annotations, labels) => {
    expect(flowLabelsOf(serverAt(place), tool, annotations)).toEqual(labels);
  });
});
