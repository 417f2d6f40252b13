/** What `managed` prints and `GET /api/managed` lists. It has no imports, so the window can use it. */
export interface ManagedFileSummary {
  file: string;
  organization: string | null;
  contact: string | null;
  /** The file's settings as sentences, grouped under headings. */
  sections: { title: string; lines: string[] }[];
  rules: {
    name: string;
    decision: 'allow' | 'ask' | 'deny';
    isSimulated: boolean;
    /** Null for a rule on every server. */
    server: string | null;
    sentence: string;
  }[];
}
