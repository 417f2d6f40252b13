version: 1

identity: { email: dev@example.com, groups: [engineering] }

servers:
  demo:
    command: npx
    args: [-y, '@modelcontextprotocol/server-everything']

# The rules let everything through to the service, which has the last word.
policy:
  default: allow

decisions:
  - name: cerbos
    type: authzen
    url: http://127.0.0.1:3592
    arguments: [a, b]
