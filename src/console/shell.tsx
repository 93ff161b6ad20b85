import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { DevicesPage } from './devices/devices-page.js';
import { FanOutPage } from './fan-out/fan-out-page.js';
import { GraphqlPage } from './graphql/graphql-page.js';
import { JobsPage } from './jobs/jobs-page.js';
import type { LiveFleet } from './state/live-fleet.js';
import { linkTo, useRoute } from './state/route.js';
import { useFleet, useSession } from './state/session.js';
import { visible } from './text/visible.js';
import { TokensPage } from './tokens/tokens-page.js';
import { Dot } from './ui/labels.js';

const PAGES = [
  { section: 'devices', title: 'Devices', Page: DevicesPage, needs: undefined },
  { section: 'fan-out', title: 'Fan out', Page: FanOutPage, needs: 'call' },
  { section: 'jobs', title: 'Jobs', Page: JobsPage, needs: undefined },
  { section: 'tokens', title: 'Tokens', Page: TokensPage, needs: 'tokens' },
  { section: 'graphql', title: 'GraphQL', Page: GraphqlPage, needs: undefined },
] as const;

/**
 * Follows the fleet only while the tab is visible. A browser allows six HTTP/1.1 connections to a
 * host across all tabs, so a hidden tab releases its connection.
 */
function followWhileVisible(fleet: LiveFleet): () => void {
  const update = (): void => (document.hidden ? fleet.stop() : fleet.start());
  update();
  document.addEventListener('visibilitychange', update);
  return () => {
    document.removeEventListener('visibilitychange', update);
    fleet.stop();
  };
}

function Liveness(): VNode {
  const { loaded, lost } = useFleet();
  return (
    <span class="liveness">
      <Dot tone={lost ? 'bad' : loaded ? 'good' : 'off'} />
      {lost ? 'Reconnecting' : loaded ? 'Live' : 'Connecting'}
    </span>
  );
}

function LostBanner(): VNode | null {
  const fleet = useFleet();
  if (!fleet.lost) return null;
  return (
    <div class="banner" role="alert">
      <p title={visible(fleet.lost.message)}>
        <strong>Lost the server.</strong> What you see may be out of date. Trying again…
      </p>
      <button class="small" onClick={() => fleet.start()}>
        Try now
      </button>
    </div>
  );
}

export function Shell({ onSignOut }: { onSignOut: () => void }): VNode {
  const { me, rights, fleet } = useSession();
  const route = useRoute();
  const pages = PAGES.filter(({ needs }) => !needs || rights[needs]);
  const page = pages.find(({ section }) => section === route.section) ?? PAGES[0];
  const subject = page.section === route.section ? route.subject : undefined;
  useEffect(() => followWhileVisible(fleet), [fleet]);
  useEffect(() => {
    const device = page.section === 'devices' ? subject : undefined;
    document.title = `${visible(device ?? page.title)} · backdial`;
  }, [page, subject]);
  return (
    <div class="shell">
      <header class="top">
        <a class="brand" href={linkTo('devices')}>
          <img src="console/icon.svg" alt="" width={24} height={24} />
          backdial
        </a>
        <nav aria-label="Sections">
          {pages.map(({ section, title }) => (
            <a key={section} href={linkTo(section)} aria-current={section === page.section}>
              {title}
            </a>
          ))}
        </nav>
        <Liveness />
        <span class="who">
          {visible(me.name ?? me.kind)}
          {me.readOnly && ' (read only)'}
        </span>
        <button class="quiet small" onClick={onSignOut}>
          Sign out
        </button>
      </header>
      <LostBanner />
      <page.Page subject={subject} />
    </div>
  );
}
