/** `decisions:`, the outside services that are asked about each call. */
import { z } from 'zod';
import { identityFieldSchema } from '../policy/claims.js';
import { textOrNumber } from '../policy/matchers.js';
import { addFinding } from '../policy/syntax/findings.js';
import { schemaByInput, strictMapping, oneOf, nullAsEmpty } from '../policy/syntax/shapes.js';
import { resolveTlsPaths } from './resolve-path.js';
import { serviceConnectionKeys } from './service-schema.js';

const MEBIBYTE = 1024 * 1024;

const name = z.string().regex(/^[A-Za-z0-9][\w.-]{0,63}$/, {
  error:
    'A name has up to 64 letters, digits, "_", "-" and ".", and starts with a letter or digit.',
});

const allOrNone = oneOf(['none', 'all']);
const argumentNames = z.array(textOrNumber).min(1);
const sharedArguments = schemaByInput<'none' | 'all' | string[]>(
  () => [allOrNone, argumentNames],
  (input) => (Array.isArray(input) ? argumentNames : allOrNone),
);

const service = strictMapping({
  name: name.optional(),
  type: oneOf(['authzen', 'sgnl', 'ext_authz']),
  ...serviceConnectionKeys,
  mode: oneOf(['enforced', 'simulated']).default('enforced'),
  subject: identityFieldSchema.default('email'),
  arguments: sharedArguments.default('none'),
  max_argument_bytes: z
    .int()
    .min(1)
    .max(32 * MEBIBYTE)
    .default(MEBIBYTE),
  timeout_seconds: z.number().positive().max(60).default(3),
  cache_seconds: z.number().min(0).max(300).default(5),
})
  .superRefine(({ type, url, arguments: shared }, context) => {
    if (type === 'sgnl' && shared === 'all') {
      const message = 'SGNL takes assets, not arguments. List the arguments that name an asset.';
      addFinding(context, { path: ['arguments'], message });
    }
    if (type === 'ext_authz' && !/^[^/]*\/\/[^/?]*\/?$/.test(url)) {
      const message = 'A gRPC service is named by its host and port alone. Remove the path.';
      addFinding(context, { path: ['url'], message });
    }
  })
  .transform((written) => ({ ...written, name: written.name ?? written.type }));

const services = z.array(service).superRefine((list, context) => {
  list.forEach(({ name }, index) => {
    if (list.findIndex((other) => other.name === name) < index) {
      const message = `An earlier service is called "${name}". Give this one a "name" of its own.`;
      addFinding(context, { path: [index], message });
    }
  });
});

export const decisionServicesSchema = nullAsEmpty(services, []);

/** `headers` may still hold variables. */
export type DecisionServiceConfig = Readonly<z.output<typeof service>>;

/** Makes the paths absolute. Relative ones start at `folder`. */
export function resolveDecisionServicePaths(
  written: readonly DecisionServiceConfig[],
  folder: string,
): DecisionServiceConfig[] {
  return written.map((each) => ({ ...each, tls: resolveTlsPaths(each.tls, folder) }));
}
