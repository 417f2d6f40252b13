/** `decisions:`, the external authorization services that are asked about each call. */
import { z } from 'zod';
import { identityFieldSchema } from '../policy/claims.js';
import { textOrNumber } from '../policy/matchers.js';
import { addZodFinding } from '../policy/syntax/findings.js';
import { eitherSchema, nullAsEmpty, oneOf, strictMapping } from '../policy/syntax/shapes.js';
import { serviceConnectionShape } from './service-schema.js';
import { byteLimitSchema, MEBIBYTE } from './value-schemas.js';

const name = z.string().regex(/^[A-Za-z0-9][\w.-]{0,63}$/, {
  error:
    'A name has up to 64 letters, digits, "_", "-" and ".", and starts with a letter or digit.',
});

const argumentNames = z.array(textOrNumber).min(1);
const sharedArguments = eitherSchema(oneOf(['none', 'all']), argumentNames, Array.isArray);

const service = strictMapping({
  name: name.optional(),
  type: oneOf(['authzen', 'sgnl', 'ext_authz']),
  ...serviceConnectionShape,
  mode: oneOf(['enforced', 'simulated']).default('enforced'),
  subject: identityFieldSchema.default('email'),
  arguments: sharedArguments.default('none'),
  max_argument_bytes: byteLimitSchema(32).default(MEBIBYTE),
  timeout_seconds: z.number().positive().max(60).default(3),
  cache_seconds: z.number().min(0).max(300).default(5),
})
  .superRefine(({ type, url, arguments: shared }, context) => {
    if (type === 'sgnl' && shared === 'all') {
      const message = 'SGNL takes assets, not arguments. List the arguments that name an asset.';
      addZodFinding(context, { path: ['arguments'], message });
    }
    if (type === 'ext_authz' && !/^[^/]*\/\/[^/?]*\/?$/.test(url)) {
      const message = 'A gRPC service is named by its host and port alone. Remove the path.';
      addZodFinding(context, { path: ['url'], message });
    }
  })
  .transform((written) => ({ ...written, name: written.name ?? written.type }));

const services = z.array(service).superRefine((list, context) => {
  list.forEach(({ name }, index) => {
    if (list.findIndex((other) => other.name === name) < index) {
      const message = `An earlier service is called "${name}". Give this one a "name" of its own.`;
      addZodFinding(context, { path: [index], message });
    }
  });
});

export const decisionServicesSchema = nullAsEmpty(services, []);

/** `headers` may still hold variables. */
export type DecisionServiceConfig = Readonly<z.output<typeof service>>;
