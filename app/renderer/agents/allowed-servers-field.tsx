import { useServers } from '../daemon/queries.js';
import { Checkbox } from '../parts/fields.js';

interface Props {
  /** Undefined for all. */
  servers: string[] | undefined;
  onChange: (servers: string[] | undefined) => void;
}

export function AllowedServersField({ servers, onChange }: Props) {
  const { data: known = [] } = useServers();
  return (
    <fieldset className="field">
      <legend>May reach</legend>
      <Checkbox isChecked={!servers} onChange={(isAll) => onChange(isAll ? undefined : [])}>
        Every server, now and later
      </Checkbox>
      {servers &&
        known.map(({ name: server }) => (
          <Checkbox
            key={server}
            isChecked={servers.includes(server)}
            onChange={(isOn) =>
              onChange(isOn ? [...servers, server] : servers.filter((each) => each !== server))
            }
          >
            {server}
          </Checkbox>
        ))}
    </fieldset>
  );
}
