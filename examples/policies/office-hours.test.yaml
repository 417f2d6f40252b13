config: office-hours.yaml
defaults: { tool: release }
cases:
  - name: Monday at nine
    time: 2026-03-02T09:00:00+01:00
    expect: allow
    rule: changes-in-office-hours
    simulated: allow
  - { name: a second before, time: 2026-03-02T08:59:59+01:00, expect: ask }
  - { name: Monday at six, time: 2026-03-02T18:00:00+01:00, expect: ask }
  - { name: Saturday, time: 2026-03-07T12:00:00+01:00, expect: ask }
  - { name: Friday, time: 2026-03-06T12:00:00+01:00, expect: allow, simulated: ask }
  - { name: 07:30 UTC in winter, time: 2026-03-23T07:30:00Z, expect: ask }
  - { name: 07:30 UTC in summer, time: 2026-03-30T07:30:00Z, expect: allow }
  - name: a read at night
    tool: status
    annotations: { readOnlyHint: true }
    time: 2026-03-08T03:00:00+01:00
    expect: allow
    rule: reads
