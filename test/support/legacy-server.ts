/** The SDK's own HTTP+SSE server, routed as its examples route it. */
import { createServer, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { SSEServerTransport } from '@modelcontextprotocol/sdk/server/sse.js';
import { createSdkServer } from '../fixtures/sdk-server.js';
import { listen } from './loopback.js';
import { Transcript } from './transcript.js';

export async function startLegacyServer() {
  const endpoint = '/messages';
  const sessions = new Map<string | null, SSEServerTransport>();
  const streams: ServerResponse[] = [];
  const bodies: string[] = [];
  /** What each session was sent, oldest session first. */
  const transcripts = new Map<SSEServerTransport, Transcript>();

  const listening = await listen(
    createServer(async (request, response) => {
      const { pathname, searchParams } = new URL(request.url!, 'http://localhost');
      const session = sessions.get(searchParams.get('sessionId'));
      if (request.method === 'GET' && pathname === '/sse') {
        const opened = new SSEServerTransport(endpoint, response);
        sessions.set(opened.sessionId, opened);
        transcripts.set(opened, new Transcript());
        streams.push(response);
        await createSdkServer().connect(opened);
      } else if (pathname !== endpoint) {
        response.writeHead(404).end('Cannot POST');
      } else if (session) {
        const body = await text(request);
        bodies.push(body);
        transcripts.get(session)!.add(body);
        await session.handlePostMessage(request, response, body);
      } else {
        response.writeHead(400).end('No transport found for sessionId');
      }
    }),
  );
  const methods = () => Array.from(transcripts.values(), (transcript) => transcript.methods);
  return { url: `http://127.0.0.1:${listening.port}/sse`, sessions, streams, bodies, methods };
}
