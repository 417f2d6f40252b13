// Makes dist/desktop an Electron app of its own: one script, and a manifest with no dependencies.
import { readFileSync } from 'node:fs';
import { defineConfig } from 'vite';

const { version, description, license } = JSON.parse(
  readFileSync(new URL('../../package.json', import.meta.url), 'utf8'),
);

const manifest = {
  name: 'mcp-firewall-desktop',
  productName: 'MCP Firewall',
  desktopName: 'mcp-firewall-desktop.desktop',
  version,
  description,
  license,
  type: 'module',
  main: 'main.js',
};

export default defineConfig({
  logLevel: 'warn',
  ssr: { noExternal: true, external: ['electron'] },
  build: { ssr: 'main.ts', outDir: '../../dist/desktop', emptyOutDir: true, target: 'node22' },
  plugins: [
    {
      name: 'manifest',
      generateBundle() {
        const source = JSON.stringify(manifest, null, 2);
        this.emitFile({ type: 'asset', fileName: 'package.json', source });
      },
    },
  ],
});
