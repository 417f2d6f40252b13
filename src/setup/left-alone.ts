/** Why an entry cannot be adopted, and the way forward. Neither quotes a value. */
export class LeftAlone extends Error {
  constructor(
    reason: string,
    readonly fix: string,
  ) {
    super(reason);
  }
}

export const BY_HAND =
  'Add it with "mcp-firewall servers add", and have the agent run "mcp-firewall stdio NAME".';
