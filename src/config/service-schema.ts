/** The connection settings that decision services and the OTLP export share. */
import { z } from 'zod';
import { isHttpsOrLoopback } from '../platform/network/addresses.js';
import { zodTextCheck, nullAsEmpty } from '../policy/syntax/shapes.js';
import { tlsSchema } from './oauth-schema.js';
import { headersSchema } from './server-schema.js';
import { findServerUrlProblem } from './variables.js';

export const serviceConnectionShape = {
  /** No variables: whoever could set one could substitute a service of their own. */
  url: z.string().superRefine(zodTextCheck(findServiceUrlProblem)),
  headers: nullAsEmpty(headersSchema, {}),
  tls: tlsSchema.optional(),
};

function findServiceUrlProblem(text: string): string | undefined {
  if (text.includes('${')) {
    return 'Variables are not filled in here. Send a credential under "headers".';
  }
  const problem = findServerUrlProblem(text);
  return problem !== undefined || isHttpsOrLoopback(new URL(text))
    ? problem
    : 'Expected an https URL, or an http one on this machine.';
}
