/** What the settings of a company's services share: where one is, and how it is reached. */
import { z } from 'zod';
import { isConfidential } from '../network/addresses.js';
import { report } from '../policy/syntax/findings.js';
import { orEmpty } from '../policy/syntax/shapes.js';
import { tlsSchema } from './oauth-schema.js';
import { headersSchema } from './server-schema.js';
import { findUrlProblem } from './variables.js';

/** It takes no variables: whoever set one could put a service of their own in its place. */
const url = z.string().superRefine((text, context) => {
  const message = findServiceUrlProblem(text);
  if (message !== undefined) {
    report(context, { path: [], message });
  }
});

export const serviceKeys = {
  url,
  headers: orEmpty(headersSchema, {}),
  tls: tlsSchema.optional(),
};

function findServiceUrlProblem(text: string): string | undefined {
  if (text.includes('${')) {
    return 'Variables are not filled in here. Send a credential under "headers".';
  }
  const problem = findUrlProblem(text);
  return problem !== undefined || isConfidential(new URL(text))
    ? problem
    : 'Expected an https URL, or an http one on this machine.';
}
