import { CircleAlert } from 'lucide-react';
import { Component, type ReactNode } from 'react';
import { Button } from '../parts/button.js';
import { EmptyState } from '../parts/states.js';

/** Keeps a fault in one page from leaving the window blank. */
export class ErrorBoundary extends Component<{ children: ReactNode }, { hasFailed: boolean }> {
  override state = { hasFailed: false };

  static getDerivedStateFromError() {
    return { hasFailed: true };
  }

  override render() {
    return this.state.hasFailed ? (
      <EmptyState icon={<CircleAlert />} title="This page could not be shown">
        <p>The firewall itself is not affected, and its commands still work.</p>
        <Button onClick={() => location.reload()}>Reload</Button>
      </EmptyState>
    ) : (
      this.props.children
    );
  }
}
