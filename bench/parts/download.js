/** Downloads a URL and keeps none of it, apart from the process that times the calls. */
import { once } from 'node:events';
import { get } from 'node:http';
import { finished } from 'node:stream/promises';

const [response] = await once(get(process.argv[2]), 'response');
if (response.statusCode !== 200) {
  throw new Error(`The download was answered with ${response.statusCode}.`);
}
await finished(response.resume());
