config: read-only-sql.yaml
defaults: { tool: execute_sql }
cases:
  - { tool: list_schemas, expect: allow }
  - name: a query
    arguments: { sql: "select id, updated_at\nfrom orders;" }
    expect: allow
    rule: one-select
  - name: a query with a WITH
    arguments: { sql: WITH recent AS (SELECT 1) SELECT * FROM recent }
    expect: allow
  - name: another statement
    arguments: { sql: DROP TABLE orders }
    expect: deny
  - name: a second statement
    arguments: { sql: "SELECT 1;\nDROP TABLE orders" }
    expect: deny
  - name: a comment that looks like a query
    arguments: { sql: /* SELECT */ TRUNCATE orders }
    expect: deny
  - name: a write inside a WITH
    arguments: { sql: WITH gone AS (DELETE FROM orders RETURNING id) SELECT * FROM gone }
    expect: deny
    rule: no-writing-words
  - name: SELECT INTO
    arguments: { sql: SELECT * INTO copy FROM orders }
    expect: deny
  - name: a list in place of the text
    arguments: { sql: [SELECT 1] }
    expect: deny
  - name: 'a known gap: a function that writes gets through'
    arguments: { sql: "SELECT setval('orders_id_seq', 1)" }
    expect: allow
  - name: 'a known gap: a harmless string is refused'
    arguments: { sql: SELECT * FROM events WHERE kind = 'delete' }
    expect: deny
