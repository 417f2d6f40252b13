# The filesystem server can reach the whole home folder. Each agent can reach only its own project.
version: 1
servers:
  files:
    command: npx
    args: [-y, '@modelcontextprotocol/server-filesystem', '~']
policy:
  default: deny
  rules:
    - name: one-path-in-project
      allow:
        and:
          - mcp_server: files
          - mcp_tool:
              in:
                - read_file
                - read_text_file
                - read_media_file
                - write_file
                - edit_file
                - create_directory
                - list_directory
                - list_directory_with_sizes
                - directory_tree
                - search_files
                - get_file_info
          - mcp_argument/path: &in-project
              within: $project
              # This server takes a file: URL for a relative path, which starts at its own root.
              matches: '^([/~]|[A-Za-z]:)'
    - name: many-paths-in-project
      allow:
        and:
          - mcp_server: files
          - mcp_tool: read_multiple_files
          - mcp_argument/paths.*: *in-project
    - name: moves-in-project
      allow:
        and:
          - mcp_server: files
          - mcp_tool: move_file
          - mcp_argument/source: *in-project
          - mcp_argument/destination: *in-project
    - name: no-path
      allow:
        and:
          - mcp_server: files
          - mcp_tool: list_allowed_directories
