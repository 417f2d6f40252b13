import type { Redactor } from '../../credentials/redaction/redactor.js';
import { stringsIn } from '../../platform/json/values.js';
import type { Guard } from './guard.js';

/** Finds private keys, tokens and the firewall's own secrets in arguments and in results. */
export function secretsGuard({ redactor }: { redactor: Redactor }): Guard {
  const secretsIn = (value: unknown): string =>
    redactor.findSecretKinds(stringsIn(value)).join(' and ');
  return {
    checkCall({ call: { from, params }, server }) {
      const mode = server.guards.secrets.arguments;
      if (mode === 'off' || from !== 'agent') {
        return [];
      }
      // A server's `requestState` is often a signed token, which the agent only hands back.
      const found = secretsIn(
        'requestState' in params ? { ...params, requestState: undefined } : params,
      );
      const text = `The arguments hold ${found}.`;
      return found ? [{ guard: 'secrets', code: 'secret-in-arguments', mode, text }] : [];
    },

    checkResult({ server }, { content }) {
      const mode = server.guards.secrets.results;
      const found = mode === 'off' ? '' : secretsIn(content);
      if (!found) {
        return [];
      }
      return [
        {
          guard: 'secrets',
          code: 'secret-in-result',
          mode: mode === 'deny' ? mode : 'log',
          text: `The result holds ${found}${mode === 'redact' ? ', which was masked' : ''}.`,
          redaction: mode === 'redact' ? redactor.masker() : undefined,
        },
      ];
    },
  };
}
