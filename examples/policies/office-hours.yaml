# Tools that only read work at any time. The others work in office hours, and need a yes outside them.
version: 1
servers:
  deploy: { url: https://deploy.example.com/mcp }
snippets:
  office-hours:
    versions:
      1:
        and:
          - day_of_week: { is: mon-fri, timezone: Europe/Berlin }
          - time_of_day: { after: '09:00', before: '18:00', timezone: Europe/Berlin }
      2:
        and:
          - day_of_week: { is: mon-thu, timezone: Europe/Berlin }
          - time_of_day: { after: '09:00', before: '18:00', timezone: Europe/Berlin }
policy:
  default: ask
  rules:
    - name: reads
      allow:
        and:
          - mcp_annotation/readOnlyHint: true
    - name: changes-in-office-hours
      allow:
        and:
          - snippet: office-hours@1
    # Version 2 is on trial. The log notes the calls that it would have held, and they go through.
    - name: quiet-fridays
      mode: simulated
      ask:
        and:
          - mcp_annotation/readOnlyHint: false
          - not:
              - snippet: office-hours@2
