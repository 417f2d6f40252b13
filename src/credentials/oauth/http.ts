import { isObject, parseJsonOrUndefined } from '../../platform/json/values.js';
import { describeNetworkError, type NetworkClient } from '../../platform/network/network.js';
import { readBodyText } from '../../platform/network/read-body.js';
import type { TlsFiles } from '../../platform/network/tls.js';
import { CredentialError } from '../errors.js';

const TIMEOUT_MS = 20_000;
const MAX_BYTES = 1024 * 1024;

type HeaderMap = Record<string, string>;

export interface OAuthResponse {
  readonly status: number;
  /** Empty unless the body is a JSON object or a form. */
  readonly fields: Record<string, unknown>;
}

/** Sends requests to an authorization server, and fetches the metadata that leads to one. */
export class OAuthHttpClient {
  constructor(
    private readonly network: NetworkClient,
    private readonly tls: TlsFiles | undefined,
  ) {}

  get(url: URL, headers: HeaderMap = {}): Promise<OAuthResponse> {
    return this.send(url, headers);
  }

  postForm(url: URL, form: URLSearchParams, headers: HeaderMap): Promise<OAuthResponse> {
    const type = { 'content-type': 'application/x-www-form-urlencoded' };
    return this.send(url, { ...headers, ...type }, form.toString());
  }

  postJson(url: URL, value: object): Promise<OAuthResponse> {
    return this.send(url, { 'content-type': 'application/json' }, JSON.stringify(value));
  }

  private async send(url: URL, headers: HeaderMap, body?: string): Promise<OAuthResponse> {
    try {
      const response = await this.network.fetch(url, {
        method: body === undefined ? 'GET' : 'POST',
        headers: { accept: 'application/json', ...headers },
        body,
        signal: AbortSignal.timeout(TIMEOUT_MS),
        tls: this.tls,
      });
      const fields = parseFields(await readBodyText(response.body, MAX_BYTES));
      return { status: response.status, fields };
    } catch (error) {
      throw new CredentialError(
        `${url.origin} could not be reached: ${describeNetworkError(error)}.`,
      );
    }
  }
}

/** GitHub answers with a form unless it notices `Accept`, and others label JSON as text. */
function parseFields(body: string): OAuthResponse['fields'] {
  const text = body.trim();
  if (/^\w+=\S*$/.test(text)) {
    return Object.fromEntries(new URLSearchParams(text));
  }
  const json = parseJsonOrUndefined(text);
  return isObject(json) ? json : {};
}
