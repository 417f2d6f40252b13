import { ArrowDown } from 'lucide-react';
import { useEffect, useRef, useState, type ReactNode } from 'react';

/** Scrolls, and says when there is more below: some systems hide their scroll bars. */
export function ScrollPane({ children }: { children: ReactNode }) {
  const scroller = useRef<HTMLDivElement>(null);
  const end = useRef<HTMLDivElement>(null);
  const [hasMore, setHasMore] = useState(false);
  useEffect(() => {
    const observer = new IntersectionObserver(
      (entries) => setHasMore(!entries.at(-1)?.isIntersecting),
      { root: scroller.current, rootMargin: '8px' },
    );
    if (end.current) {
      observer.observe(end.current);
    }
    return () => observer.disconnect();
  }, []);

  return (
    <div className="reader">
      <div ref={scroller} className="scroll padded" tabIndex={0} role="group" aria-label="Details">
        <div className="stack">{children}</div>
        <div ref={end} />
      </div>
      {hasMore && (
        <button
          type="button"
          className="floating"
          onClick={() => scroller.current?.scrollBy(0, scroller.current.clientHeight * 0.8)}
        >
          <ArrowDown /> More below
        </button>
      )}
    </div>
  );
}
