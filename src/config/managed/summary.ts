/** What `managed` prints and `GET /api/managed` lists. A type alone, so that a browser can import it. */
export interface ManagedFileSummary {
  file: string;
  organization: string | null;
  contact: string | null;
  /** Each thing that the file lays down, in plain words, under a heading. */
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
