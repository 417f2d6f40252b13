import { useState, type ReactNode } from 'react';
import { useApiMutation } from '../daemon/queries.js';
import { Button } from './button.js';
import { ErrorNotice, NoticeBox } from './notice.js';

interface Props {
  /** Without one, the sign-in is at the company's identity provider. */
  server?: string;
  /** The parts of the daemon's state that a sign-in changes. */
  stale: string[];
  /** Says why the sign-in is needed. */
  children: ReactNode;
}

/** Offers a sign-in, at a server or at the company's provider, and waits for its end. */
export function BrowserSignIn({ server: name, stale, children }: Props) {
  const [page, setPage] = useState<URL>();
  const login = useApiMutation(
    async (daemon) => {
      const { url } = await (name === undefined
        ? daemon.request('POST /identity/login')
        : daemon.request('POST /servers/:name/login', { name }));
      if (url !== undefined) {
        setPage(webPage(url));
        window.open(url, '_blank', 'noopener');
        const ended =
          name === undefined
            ? daemon.request('GET /identity/login')
            : daemon.request('GET /servers/:name/login', { name });
        await ended.finally(() => setPage(undefined));
      }
    },
    ...stale,
  );
  const start = (
    <Button look="primary" disabled={login.isPending} onClick={() => login.mutate()}>
      Sign in
    </Button>
  );
  return (
    <>
      <NoticeBox tone="ask" action={start}>
        {page ? <Waiting page={page} /> : children}
      </NoticeBox>
      <ErrorNotice error={login.error} />
    </>
  );
}

/** Links to the sign-in page, in case a pop-up blocker stopped it. */
function Waiting({ page }: { page: URL }) {
  return (
    <>
      Waiting for you in the browser. If no page opened,{' '}
      <a href={page.href} target="_blank" rel="noopener noreferrer">
        sign in at {page.host}
      </a>
      .
    </>
  );
}

/** A server's or a provider's metadata names the address, so it may be anything. */
function webPage(address: string): URL {
  const url = new URL(address);
  if (url.protocol !== 'https:' && url.protocol !== 'http:') {
    throw new Error('The sign-in address is not a web page, so it was not opened.');
  }
  return url;
}
