import type { Guard } from '../../src/enforcement/guards/guard.js';

/** Keeps drafts from being sent or read, and hides the tools that are named after them. */
export function draftsGuard(): Guard {
  const check = (value: unknown) =>
    JSON.stringify(value).includes('DRAFT')
      ? [{ guard: 'drafts', code: 'draft', mode: 'deny', text: 'It holds a draft.' } as const]
      : [];
  return {
    checkCall: ({ call }) => check(call.params),
    checkResult: (_, { content }) => check(content),
    filterTools: (_, tools) => tools.filter(({ name }) => name !== 'list_drafts'),
  };
}
