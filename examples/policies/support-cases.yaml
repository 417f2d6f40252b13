# A support engineer may read a customer's data only while assigned an open case for that customer.
# The exports in support-cases/ stand for those of a help desk and of an identity provider.
version: 1
identity: { email: engineer@example.com }
servers:
  crm:
    url: https://crm.example.com/mcp

directory:
  entities:
    User: { file: support-cases/users.csv, keys: email }
    Group: support-cases/groups.csv
    Customer: support-cases/customers.csv
    Case: { file: support-cases/cases.json, id: number }
  relationships:
    - { name: AssignedTo, from: Case, to: User, to_key: assigned_to }
    - { name: Concerns, from: Case, to: Customer, to_key: customer }
    - { name: MemberOf, from: Group, to: Group, to_key: parent }
    - name: MemberOf
      from: User
      to: Group
      file: support-cases/members.csv
      from_key: user
      to_key: group

snippets:
  open-case:
    description: you are assigned an open case for the customer
    asset: [customer, customers]
    nodes:
      - { nodeName: user, entityId: User, queryFieldName: principalId }
      - { nodeName: case, entityId: Case }
      - { nodeName: customer, entityId: Customer, queryFieldName: assetId }
    relationships:
      - { relationshipName: AssignedTo, fromNodeName: case, toNodeName: user }
      - { relationshipName: Concerns, fromNodeName: case, toNodeName: customer }
    condition:
      predicate:
        lhs: { nodeName: case, attributeId: open }
        op: EqualTo
        rhs: { boolean: true }

  in-support:
    description: you are in the support group, or in one within it
    nodes:
      - { nodeName: user, entityId: User, queryFieldName: principalId }
      - { nodeName: group, entityId: Group }
    relationships:
      - { relationshipName: MemberOf, fromNodeName: user, toNodeName: group, transitive: true }
    condition:
      predicate:
        lhs: { nodeName: group, attributeId: id }
        op: EqualTo
        rhs: { string: support }

  regulated:
    description: the customer is regulated
    asset: [customer, customers]
    nodes:
      - { nodeName: customer, entityId: Customer, queryFieldName: assetId }
    condition:
      predicate:
        lhs: { nodeName: customer, attributeId: regulated }
        op: EqualTo
        rhs: { boolean: true }

policy:
  default: deny
  rules:
    - name: knowledge-base
      allow:
        and: [mcp_tool: search_articles, snippet: in-support]
    - name: own-cases
      allow:
        and:
          - mcp_tool: { in: [read_customer, export_customers] }
          - snippet: open-case
    - name: no-regulated-exports
      deny:
        and: [mcp_tool: export_customers, snippet: regulated]
