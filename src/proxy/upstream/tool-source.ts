import { RefusalError } from '../../enforcement/refusal.js';
import type { ToolDefinitionSource } from '../../enforcement/tool-lookup.js';
import { declaredCapabilitiesOf } from '../to-call.js';
import { checkParamHeaders, type McpHeaders } from '../wire/mcp-headers.js';
import type { McpNotification, McpRequest } from '../wire/message.js';
import { SessionExpiredError, UpstreamCredentialError } from './errors.js';
import type { UpstreamSession } from './sessions/upstream-session.js';
import type { UpstreamServer } from './upstream.js';

/** Connects to the server for `message`, and gives enforcement the way to its tool definitions. */
export async function connectToolSource(
  upstream: UpstreamServer,
  message: McpRequest | McpNotification,
  paramHeaders?: McpHeaders,
): Promise<ToolDefinitionSource> {
  let session = await upstream.open(message);
  // Asking for the tools may be the first request to find that the server no longer knows the session.
  const withSession = <Result>(
    ask: (session: UpstreamSession) => Promise<Result>,
  ): Promise<Result> =>
    ask(session).catch(async (error: unknown) => {
      if (!(error instanceof SessionExpiredError)) {
        throw error;
      }
      session = await upstream.open(message);
      return ask(session);
    });
  const isToolCall = message.method === 'tools/call' && typeof message.params.name === 'string';
  if (paramHeaders && isToolCall && message.kind === 'request') {
    await withSession((current) => checkHeaders(current, message, paramHeaders));
  }
  return {
    clientCapabilities: declaredCapabilitiesOf(session, message),
    listTools: (refresh) =>
      withSession(({ tools }) => {
        if (refresh) {
          tools.forget();
        }
        return tools.all().catch((error: unknown) => {
          // Without a credential the call cannot run either, and the agent must be told to sign in.
          if (error instanceof SessionExpiredError || error instanceof UpstreamCredentialError) {
            throw error;
          }
          return RefusalError.from(error);
        });
      }),
  };
}

/** After a mismatch the tools are listed again, because our copy of the tool may be out of date. */
async function checkHeaders(
  { tools }: UpstreamSession,
  call: McpRequest,
  headers: McpHeaders,
): Promise<void> {
  try {
    checkParamHeaders(call, (await tools.find(call)) ?? {}, headers);
  } catch {
    tools.forget();
    checkParamHeaders(call, (await tools.find(call)) ?? {}, headers);
  }
}
