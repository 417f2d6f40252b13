import { expect, it } from 'vitest';
import { decisionServicesSchema } from '../../config/decisions-schema.js';
import { Redactor } from '../../credentials/redaction/redactor.js';
import { toDecisionQuery, UnsendableQueryError } from './adapter.js';

const claims = { staff: { id: 'E17', number: 17 }, long: 2 ** 53, empty: '' };

function subjectBy(subject: string): string {
  const [service] = decisionServicesSchema.parse([
    { type: 'authzen', url: 'https://a.example', subject },
  ]);
  const request = {
    identity: { groups: [], claims },
    agent: 'agent',
    isAgentVerified: false,
    server: 'up',
    from: 'agent' as const,
    method: 'tools/call',
  };
  return toDecisionQuery(request, service!, new Redactor()).subject;
}

it('knows a person by a nested claim, as a rule does', () => {
  expect(['claim/staff.id', 'claim/staff/number'].map(subjectBy)).toEqual(['E17', '17']);
});

it.each(['email', 'claim/staff', 'claim/empty', 'claim/long'])(
  'asks nothing about a person whose %s is not plainly an id',
  (subject) => expect(() => subjectBy(subject)).toThrow(UnsendableQueryError),
);
