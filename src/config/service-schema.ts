/** What the settings of a company's services share: where one is, and how it is reached. */
import { z } from 'zod';
import { isHttpsOrLoopback } from '../platform/network/addresses.js';
import { addFinding } from '../policy/syntax/findings.js';
import { nullAsEmpty } from '../policy/syntax/shapes.js';
import { tlsSchema } from './oauth-schema.js';
import { headersSchema } from './server-schema.js';
import { findUrlProblem } from './variables.js';

/** It takes no variables: whoever set one could put a service of their own in its place. */
const url = z.string().superRefine((text, context) => {
  const message = findServiceUrlProblem(text);
  if (message !== undefined) {
    addFinding(context, { path: [], message });
  }
});

export const serviceConnectionKeys = {
  url,
  headers: nullAsEmpty(headersSchema, {}),
  tls: tlsSchema.optional(),
};

function findServiceUrlProblem(text: string): string | undefined {
  if (text.includes('${')) {
    return 'Variables are not filled in here. Send a credential under "headers".';
  }
  const problem = findUrlProblem(text);
  return problem !== undefined || isHttpsOrLoopback(new URL(text))
    ? problem
    : 'Expected an https URL, or an http one on this machine.';
}
