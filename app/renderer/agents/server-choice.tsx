import { useServers } from '../daemon/queries.js';
import { Check } from '../parts/fields.js';

interface Props {
  /** Undefined for all. */
  servers: string[] | undefined;
  onChange: (servers: string[] | undefined) => void;
}

export function ServerChoice({ servers, onChange }: Props) {
  const { data: known = [] } = useServers();
  return (
    <fieldset className="field">
      <legend>May reach</legend>
      <Check isChecked={!servers} onChange={(isAll) => onChange(isAll ? undefined : [])}>
        Every server, now and later
      </Check>
      {servers &&
        known.map(({ name: server }) => (
          <Check
            key={server}
            isChecked={servers.includes(server)}
            onChange={(isOn) =>
              onChange(isOn ? [...servers, server] : servers.filter((each) => each !== server))
            }
          >
            {server}
          </Check>
        ))}
    </fieldset>
  );
}
