import type { ReactNode } from 'react';
import './layout.css';

interface Props {
  title: string;
  actions?: ReactNode;
  children: ReactNode;
}

export function PageLayout({ title, actions, children }: Props) {
  return (
    <>
      <header className="page-header">
        <h1>{title}</h1>
        <div className="row">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function TitledSection({ title, actions, children }: Props) {
  return (
    <section className="section">
      <div className="row between">
        <h3>{title}</h3>
        {actions}
      </div>
      {children}
    </section>
  );
}

/** One line of a `<dl className="facts">`. It is left out if it has no value. */
export function LabelledValue({ name, children }: { name: string; children: ReactNode }) {
  return children ? (
    <div>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </div>
  ) : null;
}

/** A table whose last column holds each row's button. */
export function ActionTable({ columns, children }: { columns: string[]; children: ReactNode }) {
  return (
    <table className="table">
      <thead>
        <tr>
          {columns.map((column) => (
            <th key={column}>{column}</th>
          ))}
          <th>
            <span className="for-readers">Actions</span>
          </th>
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}
