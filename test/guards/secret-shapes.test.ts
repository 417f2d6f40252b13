import { describe, expect, it } from 'vitest';
import {
  findKnownSecretFormats,
  maskKnownSecretFormats,
} from '../../src/credentials/redaction/secret-patterns.js';
import { makeKeyPair } from '../support/keys.js';

const body = (length: number, alphabet = 'q7Zr') => ''.padEnd(length, alphabet);

describe('the shapes of credentials', () => {
  it.each([
    ['AWS', `AKIA${body(16, 'Q7ZR')}`],
    ['GitHub', `ghs_${body(36)}`],
    ['GitHub', `github_pat_${body(22)}_${body(59)}`],
    ['AWS', `ASIA${body(16, 'Q7ZR')}`],
    ['Slack', `xapp-1-${body(24)}`],
    ['OpenAI', `sk-${body(48)}`],
    ['Stripe', `whsec_${body(32)}`],
    ['Google', `GOCSPX-${body(28)}`],
    ['Google', `ya29.${body(60)}`],
    ['Grafana', `glc_${body(40)}`],
    ['GitLab', `glpat-${body(20)}`],
    ['Slack', `xoxb-${body(12, '12')}-${body(24)}`],
    ['Slack', `hooks.slack.com/services/T${body(8)}/B${body(8)}/${body(24)}`],
    ['Anthropic', `sk-ant-api03-${body(93)}AA`],
    ['OpenAI', `sk-proj-${body(156)}`],
    ['Stripe', `sk_live_${body(24)}`],
    ['Google', `AIza${body(35)}`],
    ['npm', `npm_${body(36)}`],
    ['PyPI', `pypi-AgE${body(150)}`],
    ['Hugging Face', `hf_${body(34)}`],
    ['SendGrid', `SG.${body(22)}.${body(43)}`],
    ['Shopify', `shpat_${body(32, 'a1')}`],
    ['DigitalOcean', `dop_v1_${body(64, 'a1')}`],
    ['Linear', `lin_api_${body(40)}`],
    ['Notion', `ntn_${body(46)}`],
    ['Docker', `dckr_pat_${body(27)}`],
    ['Vault', `hvs.${body(95)}`],
    ['Groq', `gsk_${body(52)}`],
    ['Grafana', `glsa_${body(32)}_${body(8, 'a1')}`],
    ['1Password', `ops_eyJ${body(600)}`],
    ['Databricks', `dapi${body(32, 'a1')}`],
    ['Figma', `figd_${body(40)}`],
    ['age', `AGE-SECRET-KEY-1${body(58, 'Q7ZR')}`],
    ['firewall', `mcpfw_${body(43)}`],
    ['JSON Web Token', `eyJ${body(17)}.eyJ${body(60)}.${body(43)}`],
  ])("include %s's, which is masked whole", (name, token) => {
    for (const before of ['', 'KEY=', 'line\\n', 'Bearer%20']) {
      expect(findKnownSecretFormats(`${before}${token} end`)).toEqual([
        expect.stringContaining(name),
      ]);
      expect(maskKnownSecretFormats(`${before}${token} end`, '*')).toBe(`${before}* end`);
    }
    expect(findKnownSecretFormats(`word${token}`)).toEqual([]);
  });

  it("include AWS's secret key, which is known only by its name", () => {
    const key = body(40, 'q7/Z');
    expect(maskKnownSecretFormats(`aws_secret_access_key = ${key}`, '*')).toBe(
      'aws_secret_access_key = *',
    );
    expect(maskKnownSecretFormats(`"SecretAccessKey": "${key}"`, '*')).toBe(
      '"SecretAccessKey": "*"',
    );
    expect(findKnownSecretFormats(`checksum = ${key}`)).toEqual([]);
  });

  it('include private keys: plain, encrypted, escaped and with headers', () => {
    const { privateKey, publicKey } = makeKeyPair('ec', { namedCurve: 'P-256' });
    const plain = String(privateKey.export({ type: 'pkcs8', format: 'pem' }));
    const locked = privateKey.export({
      type: 'sec1',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'word',
    });
    const armoured = plain
      .replaceAll('PRIVATE KEY', 'PGP PRIVATE KEY BLOCK')
      .replace('\n', '\nVersion: GnuPG v2.0.22 (GNU/Linux)\n\n');

    for (const key of [plain, String(locked), armoured]) {
      expect(maskKnownSecretFormats(key, '*')).toBe('*\n');
      expect(maskKnownSecretFormats(JSON.stringify(key), '*')).toBe('"*\\n"');
    }
    expect(
      findKnownSecretFormats(String(publicKey.export({ type: 'spki', format: 'pem' }))),
    ).toEqual([]);
  });

  it("end with a private key's lines, whatever words follow", () => {
    const start = `-----BEGIN PRIVATE KEY-----\n${'Ab1+'.repeat(16)}\n`;
    expect(maskKnownSecretFormats(`echo ${start}rm -rf /home/dev/work`, '*')).toBe(
      'echo *\nrm -rf /home/dev/work',
    );
    expect(maskKnownSecretFormats(`${start}Ab1+Ab`, '*')).toBe('*');
  });
});
