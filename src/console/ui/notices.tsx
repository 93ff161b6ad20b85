import type { ComponentChildren, VNode } from 'preact';
import type { Failure } from '../api/failure.js';
import { excerpt } from '../text/visible.js';

const MAX_MESSAGE = 4000;

export function Problem({ failure }: { failure: Failure | undefined }): VNode | null {
  if (!failure) return null;
  return (
    <div class="problem" role="alert">
      {failure.code && <code>{failure.code}</code>}
      <p>{excerpt(failure.message, MAX_MESSAGE)}</p>
    </div>
  );
}

/** A placeholder that says why there is nothing to show. */
export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children}
    </div>
  );
}
