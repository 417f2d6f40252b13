config: read-only-github.yaml
cases:
  - { tool: get_file_contents, expect: allow, rule: github-reads }
  - { tool: issue_read, expect: allow }
  - { tool: pull_request_read, expect: allow }
  - { tool: search_code, expect: allow }
  - { tool: issue_write, expect: deny }
  - { tool: add_issue_comment, expect: deny }
  - { tool: push_files, expect: deny }
  - { tool: merge_pull_request, expect: deny }
  - { tool: actions_run_trigger, expect: deny }
  - name: a read that can show a leaked secret
    tool: get_secret_scanning_alert
    expect: deny
  - name: a new tool that calls itself read-only
    tool: get_anything
    annotations: { readOnlyHint: true }
    expect: deny
