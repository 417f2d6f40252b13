# Lets one plain SELECT through, and refuses other SQL, for the server postgres-mcp.
#
# A pattern does not parse SQL. This stops an agent's mistakes, not an attack:
# - A SELECT can call a function that writes, ends a session or reads a file, such as setval(),
#   pg_terminate_backend() or one of your own. A view can hide such a call.
# - It says nothing of which tables are read, or of how long a query runs.
# - It refuses a harmless query that has a ";" or a word such as "update" in a string or a name.
# Only the database can make a connection read-only. Connect as a role that can do nothing else.
version: 1
servers:
  database:
    command: uvx
    args: [postgres-mcp, --access-mode=restricted]
    env: { DATABASE_URI: '${secret:database-uri}' }
    policy:
      default: deny
      rules:
        - name: schema
          allow:
            and:
              - mcp_tool: { in: [list_schemas, list_objects, get_object_details] }
        - name: one-select
          allow:
            and:
              - mcp_tool: execute_sql
              - mcp_argument/sql: { matches: '(?i)^\s*(select|with)\b[^;]*;?\s*$' }
        # A WITH can hold a write, and SELECT INTO makes a table.
        - name: no-writing-words
          deny:
            and:
              - mcp_argument/sql:
                  matches: '(?i)(^|[^a-z_])(insert|update|delete|merge|into)\b'
