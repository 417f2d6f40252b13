import { useId, type ComponentProps, type ReactNode } from 'react';

interface TextProps extends Omit<ComponentProps<'input'>, 'onChange'> {
  onChange: (value: string) => void;
}

export function TextInput({ onChange, ...rest }: TextProps) {
  return (
    <input
      autoComplete="off"
      spellCheck={false}
      onChange={(event) => onChange(event.target.value)}
      {...rest}
    />
  );
}

export function TextField({ label, hint, ...rest }: TextProps & { label: string; hint?: string }) {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      <TextInput id={id} aria-describedby={hint && `${id}-hint`} {...rest} />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface CheckProps {
  isChecked: boolean;
  onChange: (isChecked: boolean) => void;
  children: ReactNode;
}

export function Checkbox({ isChecked, onChange, children }: CheckProps) {
  return (
    <label className="check">
      <input
        type="checkbox"
        checked={isChecked}
        onChange={(event) => onChange(event.target.checked)}
      />
      <span>{children}</span>
    </label>
  );
}

interface ChoiceProps<Value extends string> {
  label: string;
  /** Each value, and what it is called. */
  options: readonly (readonly [Value, string])[];
  value: Value | null;
  onChange: (value: Value) => void;
}

export function Select<Value extends string>(props: ChoiceProps<Value>) {
  const { label, options, value, onChange } = props;
  return (
    <select
      aria-label={label}
      value={options.findIndex(([each]) => each === value)}
      onChange={({ target }) => {
        const chosen = options[target.selectedIndex];
        if (chosen) {
          onChange(chosen[0]);
        }
      }}
    >
      {options.map(([each, name], index) => (
        <option key={each} value={index}>
          {name}
        </option>
      ))}
    </select>
  );
}

/** Radio buttons, side by side. */
export function SegmentedControl<Value extends string>(props: ChoiceProps<Value>) {
  const { label, options, value, onChange } = props;
  const group = useId();
  return (
    <div className="segments" role="radiogroup" aria-label={label}>
      {options.map(([each, name]) => (
        <label key={each} data-value={each}>
          <input
            type="radio"
            name={group}
            checked={each === value}
            onChange={() => onChange(each)}
          />
          {name}
        </label>
      ))}
    </div>
  );
}

export const DECISION_OPTIONS = [
  ['allow', 'Allow'],
  ['ask', 'Ask'],
  ['deny', 'Deny'],
] as const;
