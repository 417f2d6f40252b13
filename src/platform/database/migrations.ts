/**
 * The schema. A database's `user_version` counts the migrations that it has had, so a released
 * migration is never edited: add another.
 *
 * A nullable column can be added to `audit_log` at any time. Null fields are no part of an entry's
 * hash, so the entries already there keep theirs.
 */
export const DATABASE_MIGRATIONS: readonly string[] = [
  `
  -- AUTOINCREMENT remembers the highest id ever used, so a cut tail leaves a gap.
  CREATE TABLE audit_log (
    id             INTEGER PRIMARY KEY AUTOINCREMENT,
    time           INTEGER NOT NULL,
    kind           TEXT NOT NULL,
    record_id      INTEGER, -- set on an entry that adds to an earlier record
    hash           TEXT NOT NULL,
    agent          TEXT,
    agent_verified INTEGER,
    person         TEXT,
    client         TEXT,
    project        TEXT,
    server         TEXT,
    sender         TEXT,
    method         TEXT,
    tool           TEXT,
    decision       TEXT,
    outcome        TEXT,
    duration_ms    REAL,
    policy_version TEXT,
    rules          TEXT,
    reasons        TEXT,
    profiles       TEXT,
    cut            TEXT,
    detail         TEXT,
    approval       TEXT,
    simulated      TEXT,
    grounds        TEXT,
    arguments      TEXT -- last, so that the other columns are read without its overflow pages
  ) STRICT;

  CREATE INDEX audit_log_by_record ON audit_log (record_id, kind) WHERE record_id IS NOT NULL;

  -- The last entry that retention has removed, and the record that accounts for it.
  CREATE TABLE audit_start (
    one       INTEGER PRIMARY KEY CHECK (one = 1),
    id        INTEGER NOT NULL,
    hash      TEXT NOT NULL,
    record_id INTEGER NOT NULL
  ) STRICT;

  -- How far that record, which is part of the chain, lets entries be removed.
  CREATE VIEW audit_cut AS
  SELECT arguments ->> 'id' AS id, arguments ->> 'hash' AS hash, id AS record_id FROM audit_log
  WHERE id = (SELECT record_id FROM audit_start) AND kind = 'retention' AND json_valid(arguments);

  CREATE TRIGGER audit_log_no_update BEFORE UPDATE ON audit_log
  BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;

  CREATE TRIGGER audit_log_no_delete BEFORE DELETE ON audit_log
  WHEN NOT EXISTS (SELECT 1 FROM audit_cut WHERE id >= OLD.id)
  BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;

  -- INSERT OR REPLACE removes a row without firing the trigger above.
  CREATE TRIGGER audit_log_no_replace BEFORE INSERT ON audit_log
  WHEN EXISTS (SELECT 1 FROM audit_log WHERE id = NEW.id)
  BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;

  -- How far each job that works its way through the log has come.
  CREATE TABLE audit_cursors (
    name     TEXT PRIMARY KEY,
    entry_id INTEGER NOT NULL
  ) STRICT, WITHOUT ROWID;

  -- How far each collector has taken the log.
  CREATE TABLE shipments (
    destination      TEXT PRIMARY KEY, -- a digest of its URL
    log_id           TEXT NOT NULL,
    entry_id         INTEGER NOT NULL,
    shipped_at       INTEGER,
    abridged         INTEGER NOT NULL,
    last_abridged_id INTEGER
  ) STRICT, WITHOUT ROWID;

  -- The next two tables are the search index: derived from the log, and filled in batches.
  CREATE VIRTUAL TABLE audit_terms USING fts5 (
    terms, tokenize = 'ascii', content = '', contentless_delete = 1
  );

  CREATE TABLE audit_periods (
    first_id INTEGER PRIMARY KEY,
    earliest INTEGER NOT NULL,
    latest   INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE agent_tokens (
    id         TEXT NOT NULL UNIQUE,
    name       TEXT NOT NULL,
    token_hash TEXT UNIQUE, -- null for an agent that signed in
    sign_in    TEXT, -- JSON: the client and the endpoint of an agent that signed in
    servers    TEXT, -- a JSON array, or null for all
    created_at INTEGER NOT NULL,
    expires_at INTEGER,
    revoked_at INTEGER
  ) STRICT;

  -- The next three tables are for agents that sign in by OAuth.
  CREATE TABLE agent_access_tokens (
    token_hash TEXT PRIMARY KEY,
    agent_id   TEXT NOT NULL,
    expires_at INTEGER NOT NULL
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE agent_refresh_tokens (
    family_hash TEXT PRIMARY KEY,
    token_hash  TEXT NOT NULL, -- of the family's newest token
    agent_id    TEXT NOT NULL
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE agent_clients (
    id            TEXT NOT NULL UNIQUE,
    name          TEXT NOT NULL,
    redirect_uris TEXT NOT NULL -- a JSON array
  ) STRICT;

  -- Which servers have a sign-in. The tokens themselves are in the keychain.
  CREATE TABLE sign_ins (
    server       TEXT PRIMARY KEY,
    resource     TEXT NOT NULL,
    issuer       TEXT NOT NULL,
    state        TEXT NOT NULL,
    ends_at      INTEGER,
    is_renewable INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE grants (
    id             TEXT NOT NULL UNIQUE,
    agent          TEXT NOT NULL,
    agent_verified INTEGER NOT NULL,
    project        TEXT, -- null for every project
    server         TEXT NOT NULL,
    method         TEXT NOT NULL,
    tool           TEXT,
    expires_at     INTEGER,
    ruling         TEXT NOT NULL -- JSON: who decided, how and when
  ) STRICT;

  CREATE TABLE policy_versions (
    version TEXT NOT NULL UNIQUE,
    time    INTEGER NOT NULL,
    rules   TEXT NOT NULL
  ) STRICT;

  CREATE TABLE pins (
    server   TEXT NOT NULL,
    item     TEXT NOT NULL, -- a tool's name; empty for the instructions
    audience TEXT NOT NULL,
    digest   TEXT NOT NULL,
    core     TEXT NOT NULL,
    text     TEXT NOT NULL,
    PRIMARY KEY (server, item, audience)
  ) STRICT;

  CREATE TABLE pin_changes (
    server   TEXT NOT NULL,
    item     TEXT NOT NULL,
    audience TEXT NOT NULL,
    digest   TEXT NOT NULL,
    core     TEXT NOT NULL,
    text     TEXT NOT NULL,
    kind     TEXT NOT NULL,
    time     INTEGER NOT NULL,
    PRIMARY KEY (server, item)
  ) STRICT;

  CREATE TABLE flow_histories (agent TEXT PRIMARY KEY, calls TEXT NOT NULL) STRICT;

  -- A switch is on while it has a row.
  CREATE TABLE switches (name TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;
  `,
];
