import { resolve } from 'node:path';
import { expect, it } from 'vitest';
import { parseConfig } from './load.js';

const FILE = resolve('/company/config.yaml');
const URL_KEY = 'url: https://example.com';

it('fills in defaults, finds files from the config, and passes text on as written', () => {
  const entry = `${URL_KEY}, tls: { ca: ca.pem }, headers: { X-Tenant: 007 }`;
  const { config } = parseConfig(
    FILE,
    `decisions: [{ type: sgnl, ${entry} }]\naudit: { otlp: { ${entry}, attributes: { ring: 1.10 } } }`,
  );
  const common = { tls: { ca: resolve('/company/ca.pem') }, headers: { 'X-Tenant': '007' } };
  expect(config.decisions).toMatchObject([
    { ...common, name: 'sgnl', mode: 'enforced', arguments: 'none', cache_seconds: 5 },
  ]);
  expect(config.audit.otlp).toMatchObject({ ...common, attributes: { ring: '1.10' } });
});

it.each([
  ['audit: { otlp: { url: "https://${HOST}" } }', 'Variables are not filled in here'],
  ['audit: { otlp: { url: http://example.com } }', 'Expected an https URL'],
  ['audit: { otlp: { url: "https://a:b@example.com" } }', 'user name or password'],
  ['decisions: [{ type: ext_authz, url: "example.com:9001" }]', 'must start with http'],
  [`decisions: [{ type: ext_authz, ${URL_KEY}/check }]`, 'Remove the path'],
  [`decisions: [{ type: sgnl, ${URL_KEY}, arguments: all }]`, 'takes assets'],
  [`decisions: [{ type: authzn, ${URL_KEY} }]`, 'authzen'],
  [`decisions: [{ type: sgnl, ${URL_KEY}, cache_seconds: 3600 }]`, '300'],
  [`decisions: [{ type: sgnl, ${URL_KEY} }, { type: sgnl, ${URL_KEY} }]`, 'An earlier service'],
])('refuses %s', (text, message) => {
  expect(() => parseConfig(FILE, text)).toThrow(message);
});
