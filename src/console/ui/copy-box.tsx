import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { Icon } from './icon.js';

/** Text with a button that copies it. */
export function CopyBox({ label, text }: { label: string; text: string }): VNode {
  const code = useRef<HTMLElement>(null);
  const [outcome, setOutcome] = useState<'Copied' | 'Selected'>();
  useEffect(() => setOutcome(undefined), [text]);
  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(text);
      setOutcome('Copied');
    } catch {
      // A page served over plain HTTP cannot use the clipboard, so select the text for the user to
      // copy.
      if (code.current) getSelection()?.selectAllChildren(code.current);
      setOutcome('Selected');
    }
  };
  return (
    <div class="copy-box" role="group" aria-label={label}>
      <div>
        <span>{label}</span>
        <button class="quiet small" data-first aria-live="polite" onClick={() => void copy()}>
          <Icon name={outcome ? 'check' : 'copy'} />
          {outcome ?? 'Copy'}
        </button>
      </div>
      <code ref={code}>{text}</code>
    </div>
  );
}
