import { expect, it } from 'vitest';
import { userFromClaims, type OpenIdClaims } from './claims.js';

const USUAL = { user_claim: 'sub', groups_claim: 'groups', assume_email_verified: false };
const email = 'a@example.com';

function read(idToken: OpenIdClaims, userInfo: OpenIdClaims = {}, settings: object = {}) {
  return userFromClaims({ sub: 'a', ...idToken }, userInfo, { ...USUAL, ...settings });
}

it.each<[string, OpenIdClaims, OpenIdClaims, boolean, string | undefined]>([
  ['verified', { email, email_verified: true }, {}, false, email],
  ['verified, as text', {}, { email, email_verified: 'true' }, false, email],
  ['verified by UserInfo', { email }, { email, email_verified: true }, false, email],
  ['not quoted to be verified', { email }, {}, false, undefined],
  ['assumed to be verified', { email }, {}, true, email],
  ['unverified, though assumed', { email, email_verified: 'false' }, {}, true, undefined],
  ['beside a verified one', { email }, { email: 'b@b', email_verified: true }, false, undefined],
])('decides whether to take an address that is %s', (_, idToken, userInfo, assumed, expected) => {
  const person = read(idToken, userInfo, { assume_email_verified: assumed });
  expect([person.email, person.claims.email]).toEqual([expected, expected]);
});

it('finds groups in a nested claim, in one named by a URL, and in a single name', () => {
  const groupsOf = (claims: OpenIdClaims, groups_claim: string) =>
    read(claims, {}, { groups_claim }).groups;
  expect(groupsOf({ realm: { roles: ['a', 7] } }, 'realm.roles')).toEqual(['a', '7']);
  expect(groupsOf({ 'https://a.example/g': ['a'] }, 'https://a.example/g')).toEqual(['a']);
  expect(groupsOf({ groups: 'a' }, 'groups')).toEqual(['a']);
  expect(groupsOf({}, 'constructor')).toEqual([]);
});

it('refuses groups that were left out or cannot be read, and a missing user', () => {
  expect(() => read({ _claim_names: { groups: 'src1' } })).toThrow('left the groups out');
  expect(() => read({ groups: [{ id: 1 }] })).toThrow('not a list of names');
  expect(() => read({}, {}, { user_claim: 'oid' })).toThrow('no "oid" claim');
});

it('refuses groups that are null where the provider says that there are some', () => {
  expect(() => read({ groups: null, hasgroups: true })).toThrow('left the groups out');
});

it('refuses a user or a group whose number has lost digits, as it could be another', () => {
  const rounded = JSON.parse('9007199254740993');
  expect(() => read({ id: rounded }, {}, { user_claim: 'id' })).toThrow('"id" claim');
  expect(() => read({ groups: [rounded] })).toThrow('not a list of names');
});

it('finds the user in an item of a list', () => {
  expect(read({ ids: [{ id: 'b' }] }, {}, { user_claim: 'ids.0.id' }).user).toBe('b');
});

it('prefers the ID token, and drops what describes the token alone', () => {
  const { claims } = read({ team: 'a', exp: 1, nonce: 'n' }, { team: 'b', floor: 2 });
  expect(claims).toEqual({ sub: 'a', team: 'a', floor: 2 });
});
