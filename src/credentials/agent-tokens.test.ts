import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { temporaryDatabase } from '../../test/support/database.js';
import { searchAuditRecords } from '../audit/search/search.js';
import { verifyAuditChain } from '../audit/verify.js';
import { AgentTokenStore, maskAgentTokens } from './agent-tokens.js';

it('authenticates a token as its agent, and nothing else', () => {
  const tokens = new AgentTokenStore(temporaryDatabase());
  const { token, agent } = tokens.add('claude', { servers: ['files', 'files'] });
  expect(token).toMatch(/^mcpfw_[\w-]{43}$/);
  expect(agent).toMatchObject({ name: 'claude', servers: ['files'], expiresAt: undefined });
  expect(tokens.authenticate(token)).toEqual(agent);
  for (const other of ['', token.slice(0, -1), `${token} `, agent.id, 'claude']) {
    expect(tokens.authenticate(other)).toBeUndefined();
  }
});

it('keeps the token out of the database', () => {
  const database = temporaryDatabase();
  const { token } = new AgentTokenStore(database).add('claude');
  database.close();
  const stored = readFileSync(database.name, 'latin1');
  expect(stored).toContain('claude');
  expect(stored).not.toContain(token.slice(-20));
});

it('ends a token at its expiry, which frees its name', () => {
  let now = 1000;
  const tokens = new AgentTokenStore(temporaryDatabase(), { now: () => now });
  const { token, agent } = tokens.add('claude', { expiresInMs: 500 });
  now = 1499;
  expect(tokens.findActive(agent.id)).toEqual(agent);
  expect(() => tokens.add('claude')).toThrow('already has a token');
  now = 1500;
  expect(tokens.findActive(agent.id)).toBeUndefined();
  expect(tokens.authenticate(token)).toBeUndefined();
  expect(tokens.add('claude').agent.id).not.toBe(agent.id);
});

it('heeds a revocation by another connection at once, even if the name is used again', () => {
  const database = temporaryDatabase();
  const daemon = new AgentTokenStore(database);
  const command = new AgentTokenStore(temporaryDatabase(database.name));
  const { token, agent } = command.add('claude');
  expect(daemon.authenticate(token)).toEqual(agent);
  command.revoke('claude');
  command.add('claude');
  expect(daemon.authenticate(token)).toBeUndefined();
  expect(daemon.findActive(agent.id)).toBeUndefined();
});

it('records each change, and only changes, in the chain', () => {
  const database = temporaryDatabase();
  const tokens = new AgentTokenStore(database);
  tokens.add('claude');
  expect(tokens.revoke('claude')).toEqual(tokens.revoke('claude'));
  expect(() => tokens.revoke('nobody')).toThrow('no agent named "nobody"');
  expect(searchAuditRecords(database, { agent: 'claude' }, { limit: 9 })).toMatchObject([
    { kind: 'token', method: 'agents/revoke', outcome: 'ok' },
    { kind: 'token', method: 'agents/add', outcome: 'ok' },
  ]);
  expect(verifyAuditChain(database)).toEqual({ head: { id: 2, hash: expect.any(String) } });
});

it('makes no change that it cannot record', () => {
  const database = temporaryDatabase();
  const tokens = new AgentTokenStore(database);
  const { agent } = tokens.add('claude');
  database.exec(`CREATE TRIGGER broken BEFORE INSERT ON audit_log
                 BEGIN SELECT RAISE(ABORT, 'no room'); END`);
  expect(() => tokens.add('other')).toThrow('no room');
  expect(() => tokens.revoke('claude')).toThrow('no room');
  expect(tokens.list()).toEqual([agent]);
});

it.each(['', ' ', '-x', 'a b', 'a\u001b[2J', 'a'.repeat(65)])('refuses the name %j', (name) => {
  const tokens = new AgentTokenStore(temporaryDatabase());
  expect(() => tokens.add(name)).toThrow("cannot be an agent's name");
});

it.each([0, -1, NaN, 1e18])('refuses a lifetime of %d', (expiresInMs) => {
  const tokens = new AgentTokenStore(temporaryDatabase());
  expect(() => tokens.add('claude', { expiresInMs })).toThrow('must expire in the future');
});

it('masks tokens in text, and in its own errors', () => {
  const tokens = new AgentTokenStore(temporaryDatabase());
  const { token } = tokens.add('claude');
  expect(maskAgentTokens(`Bearer ${token}, x${token.slice(0, 40)}. mcpfw_home`)).toBe(
    'Bearer mcpfw_[masked], xmcpfw_[masked]. mcpfw_home',
  );
  expect(() => tokens.revoke(token)).toThrow('"mcpfw_[masked]"');
  expect(() => tokens.add(token)).toThrow('"mcpfw_[masked]"');
});
