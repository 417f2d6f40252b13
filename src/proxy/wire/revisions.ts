export const LATEST_SESSION_REVISION = '2025-11-25';

/** The revisions in which a connection starts with `initialize`. They sort by date as text. */
export const SESSION_REVISIONS: readonly string[] = [
  '2024-11-05',
  '2025-03-26',
  '2025-06-18',
  LATEST_SESSION_REVISION,
];

export function isProtocolRevision(text: string | undefined): text is string {
  return /^\d{4}-\d\d-\d\d$/.test(text ?? '');
}

export function revisionHasBatches(revision: string): boolean {
  return revision < '2025-06-18';
}

/** The requested revision if supported, else our latest (MCP 2025-11-25, Version Negotiation). */
export function negotiateRevision(requested: string | undefined = ''): string {
  return SESSION_REVISIONS.includes(requested) ? requested : LATEST_SESSION_REVISION;
}
