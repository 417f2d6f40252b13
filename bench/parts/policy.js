/** The kinds of rule that a policy is made of, in turn. None matches the tool `echo`. */
const KINDS = [
  (n) => ({ deny: { and: [{ mcp_tool: `drop_${n}` }] } }),
  (n) => ({ deny: { or: [{ mcp_tool: { starts_with: `admin${n}_` } }] } }),
  (n) => ({ ask: { and: [{ mcp_tool: { in: [`send_${n}`, `post_${n}`] } }, { agent: 'bench' }] } }),
  (n) => ({ allow: { and: [{ mcp_server: 'local' }, { mcp_tool: { starts_with: `get${n}_` } }] } }),
  (n) => ({
    deny: { and: [{ mcp_tool: `write_${n}` }, { 'mcp_argument/path': { glob: '**/.env*' } }] },
  }),
  (n) => ({ deny: { and: [{ 'mcp_argument/text': { contains: `forbidden ${n}` } }] } }),
  (n) => ({ allow: { and: [{ groups: `team-${n}` }, { mcp_tool: { ends_with: '_report' } }] } }),
];

/** A person and `count` rules, of which the last allows `echo`. */
export function makePolicy(count) {
  const others = Array.from({ length: count - 1 }, (_, n) => ({
    name: `rule-${n}`,
    ...KINDS[n % KINDS.length](n),
  }));
  const rules = [...others, { name: 'echo', allow: { and: [{ mcp_tool: 'echo' }] } }];
  return {
    identity: { email: 'dev@example.com', groups: ['engineering', 'oncall'] },
    policy: { rules },
  };
}
