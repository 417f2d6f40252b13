# A company lets its agents use only servers that they reach by client credentials over mutual TLS.
# run.mjs copies this into a new home, with its own servers' addresses for the two example hosts.
version: 1
port: 0
profiles:
  required: [https://example.com/mcp-profiles/require-client-credentials]
  definitions:
    https://example.com/mcp-profiles/require-client-credentials:
      https: true
      issuer: https://auth.example.com
      grant: client_credentials
      client_auth: tls_client_auth
      max_scopes: [ledger:read]
      min_mcp_version: 2025-06-18
servers:
  ledger:
    url: https://ledger.example.com/mcp
    tls: { cert: client.pem, key: client.key, ca: authority.pem }
    oauth:
      grant: client_credentials
      client_id: build-agent
  # The same server, with a shared secret in place of the certificate.
  ledger-by-secret:
    url: https://ledger.example.com/mcp
    tls: { ca: authority.pem }
    oauth:
      grant: client_credentials
      client_id: build-agent
      client_secret: '${secret:ledger}'
policy:
  default: allow
