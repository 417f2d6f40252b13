# One server under two names: it meets the company's profile, but not the stricter one.
# Copy this folder and point MCP_FIREWALL_HOME at the copy; docs/company.md walks through it.
version: 1
port: 0
profiles:
  required: [https://example.com/mcp-profiles/baseline]
servers:
  example:
    command: node
    args: [server.mjs]
    cwd: .
  strict:
    command: node
    args: [server.mjs]
    cwd: .
    profiles:
      required: [https://example.com/mcp-profiles/high-security]
policy:
  default: allow
