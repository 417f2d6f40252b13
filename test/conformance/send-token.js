// Preloaded into the suite, which has no option for headers. A relay would have another port than
// the firewall, and so change the Host and Origin that the suite tests; this changes nothing else.
import { subscribe } from 'node:diagnostics_channel';

const { host } = new URL(process.env.CONFORMANCE_URL);
const authorization = `Bearer ${process.env.CONFORMANCE_TOKEN}`;

// Both `fetch` and the undici package report here.
subscribe('undici:request:create', ({ request }) => {
  if (new URL(request.origin).host === host) {
    request.addHeader('authorization', authorization);
  }
});

subscribe('http.client.request.created', ({ request }) => {
  if (request.getHeader('host') === host) {
    request.setHeader('authorization', authorization);
  }
});
