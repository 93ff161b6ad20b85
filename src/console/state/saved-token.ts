// Saves the token until the tab is closed. If the browser blocks storage, a reload loses it.
import { decoded } from './fragment.js';

const KEY = 'backdial.v1.token';

export function savedToken(): string | undefined {
  try {
    return sessionStorage.getItem(KEY) ?? undefined;
  } catch {
    return undefined;
  }
}

export function saveToken(token: string | undefined): void {
  try {
    if (token === undefined) sessionStorage.removeItem(KEY);
    else sessionStorage.setItem(KEY, token);
  } catch {
    // Signing in still works when storage is blocked.
  }
}

/** Takes `#token=...` out of the address, so that it is not bookmarked or passed on. */
export function takeTokenFromAddress(): string | undefined {
  const token = /^#token=(.*)$/.exec(location.hash)?.[1];
  if (token === undefined) return undefined;
  history.replaceState(null, '', location.pathname + location.search);
  return decoded(token);
}
