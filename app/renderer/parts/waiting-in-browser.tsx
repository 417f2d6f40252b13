/** For a sign-in whose page a pop-up blocker may have stopped. */
export function WaitingInBrowser({ page }: { page: URL }) {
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
