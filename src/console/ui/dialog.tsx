import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { useTask } from '../state/task.js';
import { Icon } from './icon.js';
import { Problem } from './notices.js';

interface DialogProps {
  title: string;
  onClose: () => void;
  children: ComponentChildren;
}

/**
 * A dialog that is open while it is rendered. Focus starts on the element that has `data-first`.
 */
export function Dialog({ title, onClose, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const heading = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement;
    const dialog = element.current;
    dialog?.showModal();
    return () => {
      dialog?.close();
      if (opener instanceof HTMLElement) opener.focus();
    };
  }, []);
  useLayoutEffect(() => {
    element.current?.querySelector<HTMLElement>('[data-first]')?.focus();
  }, [title]);
  return (
    <dialog ref={element} aria-labelledby={heading} onCancel={onClose}>
      <header>
        <h2 id={heading}>{title}</h2>
        <button class="quiet square" aria-label="Close" onClick={onClose}>
          <Icon name="close" />
        </button>
      </header>
      {children}
    </dialog>
  );
}

interface ConfirmProps extends DialogProps {
  verb: string;
  /** The label of the button that does nothing. */
  back?: string;
  act: () => Promise<unknown>;
}

/** Asks the user to confirm an action that cannot be undone. It stays open if the action fails. */
export function Confirm({ verb, back = 'Cancel', act, children, ...dialog }: ConfirmProps): VNode {
  const task = useTask();
  const confirm = (): void => task.run(() => act().then(dialog.onClose));
  return (
    <Dialog {...dialog}>
      <p class="muted">{children}</p>
      <Problem failure={task.failure} />
      <footer>
        <button data-first onClick={dialog.onClose}>
          {back}
        </button>
        <button class="danger" disabled={task.running} onClick={confirm}>
          {verb}
        </button>
      </footer>
    </Dialog>
  );
}
