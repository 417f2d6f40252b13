// Preloaded into the daemon. It answers each message with the resident size as it is, and what a
// full collection leaves of the heap and of the buffers outside it.
process.on('message', () => {
  const { rss } = process.memoryUsage();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  process.send({ rss, kept: heapUsed + external });
});
process.channel.unref();
