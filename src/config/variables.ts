/** `${NAME}` in a server's settings. No error here quotes the text, which may hold a secret. */

export type EnvironmentVariables = Readonly<Record<string, string | undefined>>;

/** An escape, a whole reference, or the start of one that is broken. */
const TOKEN = /\$\$\{|\$\{(?:((?:(?!\$\{)[^}])*)\})?/g;
const VARIABLE = /^([A-Za-z_]\w*)(?::-(.*))?$/s;
const SECRET = /^secret:([\w.-]{1,128})$/;
const ESCAPE = '$${';

export const BAD_VARIABLE_MESSAGE =
  'After "${" must come NAME} or NAME:-default}. For a literal "${", write "$${".';

export function expandVariables(
  text: string,
  environment: EnvironmentVariables,
  secrets: ReadonlyMap<string, string>,
): string {
  return text.replace(TOKEN, (token, reference: string | undefined = '') => {
    const secret = secrets.get(SECRET.exec(reference)?.[1] ?? '');
    return token === ESCAPE ? '${' : (secret ?? lookUp(reference, environment));
  });
}

/** The names after `${secret:`, which the caller of `expandVariables` reads beforehand. */
export function secretReferencesIn(text: string): string[] {
  return [...text.matchAll(TOKEN)].flatMap(
    ([, reference = '']) => SECRET.exec(reference)?.[1] ?? [],
  );
}

export function isSecretReference(reference: string): boolean {
  return SECRET.test(reference);
}

/** Whether the text could be expanded, given the right environment. */
export function hasValidVariables(text: string): boolean {
  return [...text.matchAll(TOKEN)].every(
    ([token, reference = '']) =>
      token === ESCAPE || VARIABLE.test(reference) || SECRET.test(reference),
  );
}

/** Checks a server's URL once its variables are filled in. */
export function parseServerUrl(text: string): URL {
  const problem = findServerUrlProblem(text);
  if (problem !== undefined) {
    throw new Error(problem);
  }
  return new URL(text);
}

export function findServerUrlProblem(text: string): string | undefined {
  if (!/^\s*https?:\/\//i.test(text)) {
    return 'The url must start with http:// or https://.';
  }
  const url = URL.parse(text);
  if (!url) {
    return 'The url is not valid. Check its host and port.';
  }
  return url.username || url.password
    ? 'The url must not hold a user name or password. Send an Authorization header instead.'
    : undefined;
}

function lookUp(reference: string, environment: EnvironmentVariables): string {
  const [, name, fallback] = VARIABLE.exec(reference) ?? [];
  if (name === undefined) {
    throw new Error(BAD_VARIABLE_MESSAGE);
  }
  const value = Object.hasOwn(environment, name) ? environment[name] : undefined;
  // As in a shell, the default also stands in for an empty value.
  const result = fallback !== undefined && !value ? fallback : value;
  if (result === undefined) {
    throw new Error(
      `The variable ${name} is not set. Set it where the firewall starts, or write \${${name}:-default}.`,
    );
  }
  return result;
}
