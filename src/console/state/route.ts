// The current page is kept in the URL fragment. The server then serves only one path, which works
// under any prefix.
import { useLayoutEffect, useState } from 'preact/hooks';
import { decoded } from './fragment.js';

const SECTIONS = ['devices', 'fan-out', 'jobs', 'tokens', 'graphql'] as const;

export type Section = (typeof SECTIONS)[number];

export interface Route {
  section: Section;
  /** A device's or a job's id, or `new` in the tokens section. */
  subject: string | undefined;
}

export function linkTo(section: Section, subject?: string): string {
  return `#/${section}${subject === undefined ? '' : `/${encodeURIComponent(subject)}`}`;
}

function currentRoute(): Route {
  const [, name, subject] = location.hash.split('/');
  const section = SECTIONS.find((known) => known === name);
  return {
    section: section ?? 'devices',
    subject: section && subject ? decoded(subject) : undefined,
  };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useLayoutEffect(() => {
    const update = (): void => setRoute(currentRoute());
    addEventListener('hashchange', update);
    return () => removeEventListener('hashchange', update);
  }, []);
  return route;
}
