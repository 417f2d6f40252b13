import type { ListedServer } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { UntrustedText } from '../text/untrusted.js';

type ServerProfiles = ListedServer['profiles'];

/** Lists each profile that is required, attested or agreed, with its status. */
export function ServerProfileList({ profiles }: { profiles: ServerProfiles }) {
  const { required, attested, agreed } = profiles;
  const urls = new Set([...required, ...attested, ...(agreed ?? []).map(({ url }) => url)]);
  if (urls.size === 0) {
    return 'None required';
  }
  return (
    <ul className="field">
      {[...urls].map((url) => (
        <li key={url}>
          <UntrustedText text={url} /> {required.includes(url) && <Badge>required</Badge>}{' '}
          <ProfileStatusBadge url={url} profiles={profiles} />
        </li>
      ))}
    </ul>
  );
}

function ProfileStatusBadge({ url, profiles }: { url: string; profiles: ServerProfiles }) {
  if (profiles.agreed?.some((each) => each.url === url && each.source === 'negotiated')) {
    return <Badge tone="allow">agreed</Badge>;
  }
  return profiles.attested.includes(url) ? (
    <Badge
      tone="allow"
      title="The config states that the server meets this profile. The server itself has not agreed to it."
    >
      attested
    </Badge>
  ) : (
    <Badge tone="ask">{profiles.agreed ? 'not agreed' : 'not agreed yet'}</Badge>
  );
}
