import type { Server } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Untrusted } from '../text/untrusted.js';

type Known = Server['profiles'];

/** Each profile that is required, attested or agreed, and where it stands. */
export function Profiles({ profiles }: { profiles: Known }) {
  const { required, attested, agreed } = profiles;
  const urls = new Set([...required, ...attested, ...(agreed ?? []).map(({ url }) => url)]);
  if (urls.size === 0) {
    return 'None required';
  }
  return (
    <ul className="field">
      {[...urls].map((url) => (
        <li key={url}>
          <Untrusted text={url} /> {required.includes(url) && <Badge>required</Badge>}{' '}
          <Standing url={url} profiles={profiles} />
        </li>
      ))}
    </ul>
  );
}

function Standing({ url, profiles }: { url: string; profiles: Known }) {
  if (profiles.agreed?.some((each) => each.url === url && each.source === 'negotiated')) {
    return <Badge tone="allow">agreed</Badge>;
  }
  return profiles.attested.includes(url) ? (
    <Badge tone="allow" title="The config vouches for it. The server has not agreed to it itself.">
      attested
    </Badge>
  ) : (
    <Badge tone="ask">{profiles.agreed ? 'not agreed' : 'not agreed yet'}</Badge>
  );
}
