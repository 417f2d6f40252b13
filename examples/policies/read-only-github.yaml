# Reads code, issues, pull requests and CI on GitHub, and changes nothing.
# Tools are listed by name, so one that the server adds later is refused until it is listed here.
version: 1
servers:
  github:
    url: https://api.githubcopilot.com/mcp/
    headers: { Authorization: 'Bearer ${secret:github-token}' } # mcp-firewall secrets set github-token
    policy:
      default: deny
      rules:
        - name: github-reads
          allow:
            and:
              - mcp_tool:
                  in:
                    - get_me
                    - get_file_contents
                    - get_commit
                    - get_tag
                    - get_latest_release
                    - get_release_by_tag
                    - list_branches
                    - list_commits
                    - list_tags
                    - list_releases
                    - list_issues
                    - list_pull_requests
                    - issue_read
                    - pull_request_read
                    - search_code
                    - search_issues
                    - search_pull_requests
                    - search_repositories
                    # The server has these three only with its "actions" toolset.
                    - actions_get
                    - actions_list
                    - get_job_logs
