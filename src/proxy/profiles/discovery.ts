import { z } from 'zod';
import type { ProfileDeclaration } from './negotiation.js';

const WELL_KNOWN = '/.well-known/mcp-supported-profiles';

const documentSchema = z.array(z.object({ profileURL: z.string(), minMcpVersion: z.iso.date() }));

export type FetchText = (url: URL) => Promise<{ status: number; text: string }>;

/**
 * Fetches the profiles that an HTTP server declares (SEP-1004), or `undefined` if it has no
 * document. Throws if that is unclear, since the document may hold a `minMcpVersion` to enforce.
 */
export async function discoverProfiles(
  server: URL,
  fetchText: FetchText,
): Promise<ProfileDeclaration[] | undefined> {
  const pathInserted = WELL_KNOWN + server.pathname.replace(/\/$/, '');
  for (const path of new Set([pathInserted, WELL_KNOWN])) {
    const { status, text } = await fetchText(new URL(path, server));
    if (status >= 500 || status === 429) {
      throw new Error(`it answered HTTP ${status}`);
    }
    const declarations = status === 200 ? parseDocument(text.trim()) : undefined;
    if (declarations) {
      return declarations;
    }
  }
  return undefined;
}

function parseDocument(text: string): ProfileDeclaration[] | undefined {
  // Many sites answer every path with an HTML page or an error object, which is not the document.
  if (!text.startsWith('[')) {
    return undefined;
  }
  try {
    return documentSchema.parse(JSON.parse(text));
  } catch {
    throw new Error('it is not a list of { profileURL, minMcpVersion }');
  }
}
