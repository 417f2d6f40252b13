import type { ComponentProps } from 'react';

interface Props extends ComponentProps<'button'> {
  look?: 'plain' | 'primary' | 'danger' | 'quiet';
}

export function Button({ look = 'plain', ...rest }: Props) {
  return <button type="button" className={`button ${look}`} {...rest} />;
}
