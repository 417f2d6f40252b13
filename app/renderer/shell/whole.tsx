import type { ReactNode } from 'react';

/** A view that has the window to itself. */
export function FullWindowLayout({ children }: { children: ReactNode }) {
  return (
    <main className="whole">
      <h1 className="for-readers">MCP Firewall</h1>
      {children}
    </main>
  );
}
