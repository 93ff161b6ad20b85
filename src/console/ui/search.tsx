import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { VERBATIM } from './form.js';
import { Icon } from './icon.js';
import { useShortcut } from './shortcut.js';

interface SearchProps {
  label: string;
  value: string;
  onChange: (value: string) => void;
}

function goToRows(event: KeyboardEvent): void {
  if ((event.key !== 'ArrowDown' && event.key !== 'Enter') || event.isComposing) return;
  event.preventDefault();
  document.querySelector<HTMLElement>('.rows [tabindex="0"]')?.focus();
}

/**
 * The page's search box. Typing a slash outside any field focuses it, and the Down key moves on to
 * the rows.
 */
export function Search({ label, value, onChange }: SearchProps): VNode {
  const input = useRef<HTMLInputElement>(null);
  useShortcut('/', () => {
    input.current?.select();
    input.current?.focus();
  });
  return (
    <div class="search">
      <Icon name="search" />
      <input
        ref={input}
        type="search"
        aria-label={label}
        aria-keyshortcuts="/"
        placeholder={label}
        value={value}
        onInput={(event) => onChange(event.currentTarget.value)}
        onKeyDown={goToRows}
        {...VERBATIM}
      />
      {value === '' && <kbd aria-hidden="true">/</kbd>}
    </div>
  );
}

/** Returns a test of whether every word of `search` occurs in the texts, ignoring case. */
export function matcher(search: string): (texts: (string | undefined)[]) => boolean {
  const words = search.toLowerCase().match(/\S+/g);
  if (!words) return () => true;
  return (texts) => {
    const all = texts.join('\n').toLowerCase();
    return words.every((word) => all.includes(word));
  };
}
