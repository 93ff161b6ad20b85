import type { ComponentChildren, VNode } from 'preact';
import { useId } from 'preact/hooks';

/** Attributes for fields that hold names or code, which a phone must not autocorrect. */
export const VERBATIM = { autocomplete: 'off', autocapitalize: 'off', spellcheck: false } as const;

/** Reads a form field by its name, and trims it. A missing field gives an empty string. */
export type Fields = (name: string) => string;

interface FormProps {
  class?: string;
  onSubmit: (field: Fields, form: HTMLFormElement) => void;
  children: ComponentChildren;
}

/** A form that submits without loading a new page. In a text area, Ctrl+Enter submits it. */
export function Form({ onSubmit, ...props }: FormProps): VNode {
  return (
    <form
      {...props}
      onSubmit={(event) => {
        event.preventDefault();
        const data = new FormData(event.currentTarget);
        const field: Fields = (name) => ((data.get(name) ?? '') as string).trim();
        onSubmit(field, event.currentTarget);
      }}
      onKeyDown={(event) => {
        if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
        event.preventDefault();
        event.currentTarget.querySelector<HTMLElement>('[type=submit]')?.click();
      }}
    />
  );
}

interface FieldProps {
  label: string;
  hint?: string;
  /** Renders the control. It gets the attributes that connect it to its label and hint. */
  children: (attributes: { id: string; 'aria-describedby': string | undefined }) => VNode;
}

export function Field({ label, hint, children }: FieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {children({ id, 'aria-describedby': hint && `${id}-hint` })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface ChoiceProps<T> {
  label: string;
  value: T;
  options: readonly { value: T; label: string; note?: string }[];
  onChange: (value: T) => void;
}

/** Lets the user pick one of a few options, which are shown side by side. */
export function Choice<T extends string>(props: ChoiceProps<T>): VNode {
  const name = useId();
  return (
    <div class="choice" role="radiogroup" aria-label={props.label}>
      {props.options.map(({ value, label, note }) => (
        <label key={value}>
          <input
            type="radio"
            name={name}
            checked={value === props.value}
            onChange={() => props.onChange(value)}
          />
          {label} {note !== undefined && <span class="muted">{note}</span>}
        </label>
      ))}
    </div>
  );
}
