config: support-cases.yaml
defaults: { tool: read_customer }
cases:
  - { name: an open case, arguments: { customer: c-100 }, expect: allow, rule: own-cases }
  - { name: a closed case, arguments: { customer: c-200 }, expect: deny }
  - { name: the case of another, arguments: { customer: c-300 }, expect: deny }
  - { name: an unknown customer, arguments: { customer: c-999 }, expect: deny }
  - { name: no customer, arguments: {}, expect: deny }
  - { name: a regulated customer is read, arguments: { customer: c-400 }, expect: allow }
  - name: an export needs a case for each customer
    tool: export_customers
    arguments: { customers: [c-100, c-200] }
    expect: deny
  - { name: an export, tool: export_customers, arguments: { customers: [c-100] }, expect: allow }
  - name: one regulated customer stops an export
    tool: export_customers
    arguments: { customers: [c-100, c-400] }
    expect: deny
    rule: no-regulated-exports
  - { name: a member of a group within support, tool: search_articles, expect: allow }
  - name: someone in sales
    identity: { email: seller@example.com }
    tool: search_articles
    expect: deny
  - name: the other engineer's own case
    identity: { email: on-call@example.com }
    arguments: { customer: c-300 }
    expect: allow
