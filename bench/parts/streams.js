/** Cheaper than readline and `stream/consumers`, so that the ends of a route hide less of its middle. */

export function onLines(stream, listener) {
  let pending = '';
  stream.setEncoding('utf8').on('data', (chunk) => {
    const lines = chunk.split('\n');
    lines[0] = pending + lines[0];
    pending = lines.pop();
    lines.forEach((line) => listener(line));
  });
}

export function readBody(stream) {
  const chunks = [];
  return new Promise((resolve, reject) => {
    stream.on('data', (chunk) => chunks.push(chunk));
    stream.on('end', () => resolve(Buffer.concat(chunks).toString()));
    stream.on('error', reject);
  });
}
