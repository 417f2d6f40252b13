config: config.yaml
managed: managed.yaml
cases:
  - { server: issues, tool: create_issue, expect: allow }
  - { server: issues, tool: delete_issue, expect: deny, rule: managed/no-destruction }
  - { server: orders, tool: list_tables, expect: allow }
  - { server: orders, tool: run_query, expect: ask }
  - { server: unlisted, tool: search, expect: deny, rule: managed/servers }
