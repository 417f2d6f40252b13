/** The variables that a program needs to run and reach the network. Others may hold credentials. */
const INHERITED = new Set(
  [
    'HOME LANG LC_ALL LC_CTYPE LOGNAME PATH SHELL TERM TMPDIR TZ USER',
    'APPDATA COMSPEC HOMEDRIVE HOMEPATH LOCALAPPDATA PATHEXT PROCESSOR_ARCHITECTURE PROGRAMDATA',
    'PROGRAMFILES PROGRAMFILES(X86) SYSTEMDRIVE SYSTEMROOT TEMP TMP USERNAME USERPROFILE WINDIR',
    'ALL_PROXY HTTP_PROXY HTTPS_PROXY NO_PROXY NODE_USE_ENV_PROXY',
    'CURL_CA_BUNDLE NODE_EXTRA_CA_CERTS REQUESTS_CA_BUNDLE SSL_CERT_DIR SSL_CERT_FILE',
    'AWS_CA_BUNDLE DENO_CERT GIT_SSL_CAINFO NODE_USE_SYSTEM_CA PIP_CERT UV_NATIVE_TLS',
  ].flatMap((names) => names.split(' ')),
);

/** Names are compared in upper case: Windows has `Path`, and curl reads `https_proxy`. */
export function inheritedEnvironment(environment: NodeJS.ProcessEnv): Record<string, string> {
  const inherited: Record<string, string> = {};
  for (const [name, value] of Object.entries(environment)) {
    if (value !== undefined && INHERITED.has(name.toUpperCase())) {
      inherited[process.platform === 'win32' ? name.toUpperCase() : name] = value;
    }
  }
  return inherited;
}
