/** The parameters of a server's `WWW-Authenticate` header. */
export interface BearerChallenge {
  readonly resourceMetadataUrl?: string;
  readonly scopes?: string[];
  /** The token is valid but lacks a scope (`insufficient_scope`). */
  readonly isStepUp: boolean;
}

const PARAMETER = /(?<![\w-])([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g;

/** Undefined if the response is no challenge. The SDK's parser fails if `Bearer` is not the first scheme. */
export function parseBearerChallenge(
  status: number,
  header: string | string[] = '',
): BearerChallenge | undefined {
  if (status !== 401 && status !== 403) {
    return undefined;
  }
  const parameters = new Map<string, string>();
  for (const [, name = '', quoted, bare = ''] of [header].flat().join(', ').matchAll(PARAMETER)) {
    parameters.set(name.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare);
  }
  const error = parameters.get('error');
  const isStepUp = error === 'insufficient_scope';
  if (status === 403 && !isStepUp && error !== 'invalid_token') {
    return undefined;
  }
  const scopes = parameters.get('scope')?.split(' ').filter(Boolean);
  return {
    resourceMetadataUrl: parameters.get('resource_metadata'),
    scopes: scopes?.length ? scopes : undefined,
    isStepUp,
  };
}
