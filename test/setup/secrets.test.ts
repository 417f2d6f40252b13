import { describe, expect, it } from 'vitest';
import { maskSecretSettings } from '../../src/setup/find-secrets.js';

const RANDOM = 'a1B2c3D4e5F6g7H8i9J0kL';

describe('what setup takes for a secret', () => {
  it.each([
    [
      { GITHUB_PAT: 'x y', PGPASSWORD: 1234 },
      { GITHUB_PAT: '<secret>', PGPASSWORD: '<secret>' },
    ],
    [{ Authorization: 'Bearer abc' }, { Authorization: 'Bearer <secret>' }],
    [{ ANYTHING: RANDOM }, { ANYTHING: '<secret>' }],
    [{ AWS_SECRET: '/starts+like/a/path' }, { AWS_SECRET: '<secret>' }],
    [
      { HEADERS: '{"Authorization": "Bearer abc"}' },
      { HEADERS: '{"Authorization": "Bearer <secret>"}' },
    ],
    [{ DB: 'Server=db;Password=abc;Port=1' }, { DB: 'Server=db;Password=<secret>;Port=1' }],
    [
      ['--api-key', 'abc', '--token=abc'],
      ['--api-key', '<secret>', '--token=<secret>'],
    ],
    [
      ['-e', 'API_KEY=abc', 'image'],
      ['-e', 'API_KEY=<secret>', 'image'],
    ],
    [
      ['--header', 'X-Api-Key:abc'],
      ['--header', 'X-Api-Key:<secret>'],
    ],
    [
      ['-c', 'TOKEN=abc run --password abc'],
      ['-c', 'TOKEN=<secret> run --password <secret>'],
    ],
    [['x-${API_KEY:-abc}'], ['x-${API_KEY:<secret>']],
    [['postgres://me:abc@db/main'], ['<secret>']],
    [
      { url: 'https://a.example/mcp?apiKey=abc&v=1' },
      { url: 'https://a.example/mcp?apiKey=<secret>&v=1' },
    ],
    [{ url: `https://a.example/s/${RANDOM}/mcp` }, { url: 'https://a.example/s/<secret>/mcp' }],
    [
      ['-e', 'DB_PASSWORD=pa&ss wo;rd'],
      ['-e', 'DB_PASSWORD=<secret>'],
    ],
    [['Server=db;Password=my word;Port=1'], ['Server=db;Password=<secret>;Port=1']],
    [
      ['bob:word@tcp(db:3306)/x', 'postgres://bob:wo/rd@db/x'],
      ['<secret>', '<secret>'],
    ],
    [['{\\"apiKey\\":\\"word\\"}'], ['{\\"apiKey\\":\\"<secret>"}']],
    [{ SLACK_WEBHOOK_URL: 'https://hooks.example/T/B/word' }, { SLACK_WEBHOOK_URL: '<secret>' }],
  ])('hides %j', (written, shown) => {
    expect(maskSecretSettings(written)).toEqual(shown);
  });

  it.each([
    [{ AUTH_MODE: 'bearer', MAX_TOKENS: '100', USE_AUTH: 'true', CREDENTIALS: '~/key.json' }],
    [{ API_KEY: '${API_KEY}', Authorization: 'Bearer ${env:TOKEN}' }],
    [['-y', '@modelcontextprotocol/server-filesystem@2025.1.14', `/data/${RANDOM}`]],
    [['-e', 'GITHUB_TOKEN', 'mcp/keycloak:latest', `image@sha256:${'ab12'.repeat(16)}`]],
    [{ JIRA_PROJECT_KEY: 'PLATFORM' }],
    [['--no-auth', '--port', '80', 'http://auth:8080/mcp', 'http://localhost:3000/@scope']],
  ])('leaves %j', (written) => {
    expect(maskSecretSettings(written)).toEqual(written);
  });
});
