export const ADD_MANUALLY_ADVICE =
  'Add it with "mcp-firewall servers add", and have the agent run "mcp-firewall stdio NAME".';

/** Why an entry cannot be adopted, and how to fix that. Neither quotes a value. */
export class SkippedEntryError extends Error {
  constructor(
    reason: string,
    readonly fix = ADD_MANUALLY_ADVICE,
  ) {
    super(reason);
  }
}
