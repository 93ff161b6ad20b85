// Keeps our cookie from the device, and the device's cookies on its own host.

const NAME = 'backdial-session';
/** Browsers refuse a cookie with this prefix if it has a Domain, so a sibling host cannot set it. */
const SECURE_NAME = `__Host-${NAME}`;
/** A browser sends a cookie with no name as its bare value, so `=NAME=value` counts too. */
const OURS = new RegExp(`^[\\s=]*(?:__Host-)?${NAME}\\s*(?:[=;]|$)`, 'i');

function nameFor(proto: string): string {
  return proto === 'https' ? SECURE_NAME : NAME;
}

/** The Set-Cookie header that signs a browser in. `Strict` would not survive a click on a link. */
export function sessionCookie(value: string, proto: string): string {
  const secure = proto === 'https' ? '; Secure' : '';
  return `${nameFor(proto)}=${value}; Path=/; HttpOnly; SameSite=Lax${secure}`;
}

/** The values of our cookie in a Cookie header. */
export function sessionsIn(header: string | undefined, proto: string): string[] {
  const start = `${nameFor(proto)}=`;
  const values: string[] = [];
  for (const part of header?.split(';') ?? []) {
    const pair = part.trim();
    if (pair.startsWith(start)) values.push(pair.slice(start.length));
  }
  return values;
}

/** Returns a Cookie header without our cookie. It is empty if there was no other. */
export function withoutSession(header: string): string {
  const others = header.split(';').filter((pair) => !OURS.test(pair));
  return others.join(';').trimStart();
}

/** Returns a device's Set-Cookie header without its Domain, or undefined if it sets our cookie. */
export function hostOnly(header: string): string | undefined {
  if (OURS.test(header)) return undefined;
  const parts = header.split(';');
  return parts.filter((part, at) => at === 0 || !/^\s*domain\s*(=|$)/i.test(part)).join(';');
}
