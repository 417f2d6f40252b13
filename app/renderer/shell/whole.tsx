import type { ReactNode } from 'react';

/** A layout with no sidebar. */
export function FullWindowLayout({ children }: { children: ReactNode }) {
  return (
    <main className="whole">
      <h1 className="for-readers">MCP Firewall</h1>
      {children}
    </main>
  );
}
