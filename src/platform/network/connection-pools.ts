import { statSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import type { Dispatcher } from 'undici';
import { createTlsOptions, type TlsFiles } from './tls.js';

const CLOSE_GRACE_MS = 1000;

interface Pool {
  /** The state of the TLS files when they were read. */
  readonly stamp: string;
  readonly dispatcher: Promise<Dispatcher>;
}

/** The pools of connections: direct or through the company's proxy, for each set of TLS files. */
export class HttpConnectionPools {
  private readonly pools = new Map<string, Pool>();

  constructor(private readonly environment: NodeJS.ProcessEnv) {}

  /** Short-lived certificates are replaced on disk. Requests under way finish on the old pool. */
  for(url: URL, proxy: URL | undefined, files: TlsFiles = {}): Promise<Dispatcher> {
    const paths = [files.cert, files.key, files.ca];
    const isPlain = !proxy && !files.isPinned && paths.every((path) => path === undefined);
    const key = isPlain
      ? url.protocol
      : JSON.stringify([url.protocol, proxy, paths, files.isPinned]);
    const stamp = isPlain ? '' : paths.map(stampOf).join();
    const known = this.pools.get(key);
    if (known?.stamp === stamp) {
      return known.dispatcher;
    }
    const fresh = this.create(url, proxy, files);
    fresh.then(async () => (await known?.dispatcher)?.close()).catch(() => undefined);
    // Between the writes of a certificate and its key the two do not match. The old pair still does.
    const dispatcher = fresh.catch(() => known?.dispatcher ?? fresh);
    this.pools.set(key, { stamp, dispatcher });
    dispatcher.catch(() => this.pools.delete(key));
    return dispatcher;
  }

  /** Gives the last requests, which end sessions, a moment to leave. */
  async close(): Promise<void> {
    await Promise.allSettled(
      Array.from(this.pools.values(), async (pool) => {
        const dispatcher = await pool.dispatcher;
        await Promise.race([dispatcher.close(), delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
        await dispatcher.destroy();
      }),
    );
  }

  /** undici and the authorities are loaded on first use: a firewall of stdio servers needs neither. */
  private async create(url: URL, proxy: URL | undefined, files: TlsFiles): Promise<Dispatcher> {
    const { Agent, ProxyAgent } = await import('undici');
    const tls = url.protocol === 'https:' ? createTlsOptions(files, this.environment) : {};
    if (!proxy) {
      return new Agent({ connect: tls });
    }
    const proxyTls =
      proxy.protocol === 'https:' ? createTlsOptions({ ca: files.ca }, this.environment) : {};
    // Most proxies tunnel to port 443 alone, so plain HTTP is handed over as it is.
    return new ProxyAgent({ uri: proxy.href, proxyTunnel: false, requestTls: tls, proxyTls });
  }
}

function stampOf(file: string | undefined): string {
  const stats = file === undefined ? undefined : statSync(file, { throwIfNoEntry: false });
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : '';
}
