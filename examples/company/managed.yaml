# managed.yaml
version: 1
organization: Example Ltd
contact: it@example.com
servers:
  tracker:
    url: https://tracker.example.com/mcp
  database:
    url: https://*.db.example.com/mcp
    labels: [private]
    policy:
      default: ask
      allow:
        and:
          - mcp_tool: { in: [list_tables, describe_table] }
  files:
    command: /usr/local/bin/mcp-server-filesystem
    args: ['**']
policy:
  rules:
    - name: no-destruction
      deny:
        or:
          - mcp_tool: { starts_with: delete_ }
          - mcp_tool: { starts_with: drop_ }
    - name: no-keys
      mode: simulated
      deny:
        and:
          - mcp_argument/path: { within: ~/.ssh }
guards:
  pins: deny
  secrets: { arguments: ask, results: redact }
  flows: ask
approvals:
  terminal: false
