import { useLayoutEffect } from 'preact/hooks';

/** Elements that handle keys themselves, so shortcuts do not apply in them. */
const BUSY = 'input:not([type=radio]), textarea, select, dialog';

/** Calls `act` when the key is pressed outside a field or a dialog. */
export function useShortcut(key: string, act: () => void): void {
  useLayoutEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (event.key !== key || (event.target as Element).closest(BUSY)) return;
      event.preventDefault();
      act();
    };
    document.addEventListener('keydown', onKey);
    return () => document.removeEventListener('keydown', onKey);
  }, [key, act]);
}
