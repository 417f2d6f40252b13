interface Observation {
  readonly check:
    | 'install'
    | 'config'
    | 'managed'
    | 'daemon'
    | 'port'
    | 'directory'
    | 'identity'
    | 'decisions'
    | 'audit'
    | 'shipping'
    | 'server'
    | 'profiles'
    | 'keychain'
    | 'agents';
  readonly server?: string;
  readonly message: string;
}

/** One line of the report. Whatever is amiss has a fix. */
export type DoctorFinding =
  | (Observation & { readonly status: 'ok' | 'skipped'; readonly fix?: undefined })
  | (Observation & { readonly status: 'warning' | 'failure'; readonly fix: string });
