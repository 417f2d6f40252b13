# A user who allows all that they can. The table shows what still holds.
version: 1
servers:
  orders: { url: https://orders.db.example.com/mcp }
  issues: { url: https://tracker.example.com/mcp, tools: { delete_issue: allow } }
  unlisted: { url: https://notes.example.org/mcp }
policy: { default: allow }
