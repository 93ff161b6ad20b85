// Two ways in which a browser reaches devices' web pages, and the console's way into one of them.
import { onTestFinished } from 'vitest';
import { startCliServer } from './cli.js';
import { ADMIN, startCluster, startFullNode } from './cluster.js';
import { operate } from './control.js';
import { startNginx } from './nginx.js';

/** The real command, with no flag but a free port. */
async function startAlone() {
  const server = await startCliServer();
  return operate(server.url, server.adminToken());
}

/**
 * nginx gives requests to two nodes in turn, and devices link to the first. Browsers take each name
 * directly below `localhost` as a site of its own. Below `hub.localhost`, all hosts are one site, as
 * they are below a real domain.
 */
async function startBehindNginx() {
  const options = { domain: 'hub.localhost', trustProxy: ['127.0.0.1'] };
  const [, ...nodes] = await startCluster((redis) => startFullNode(redis, options), 2);
  const { port } = await startNginx({
    site: (free) => `
      map $http_upgrade $connection_upgrade { default upgrade; '' close; }
      upstream backdial { ${nodes.map(({ url }) => `server ${new URL(url).host};`).join(' ')} }
      server {
        listen 127.0.0.1:${free};
        proxy_http_version 1.1;
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection $connection_upgrade;
        proxy_set_header Host $http_host;
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
        proxy_set_header X-Forwarded-Proto $scheme;
        proxy_buffering off;
        location / { proxy_pass http://backdial; }
      }`,
  });
  return { ...operate(nodes[0].url, ADMIN), http: `http://hub.localhost:${port}` };
}

/** The `http` of each site is its console's address, which only a browser may be able to resolve. */
export const SITES = [
  { title: 'on one server', programs: [], start: startAlone },
  {
    title: 'behind nginx, in a cluster',
    programs: ['nginx', 'redis-server'],
    start: startBehindNginx,
  },
];

/** A browser profile with no cookies, which is closed when the test ends. */
export async function newProfile(browser, options) {
  const context = await browser.newContext(options);
  onTestFinished(() => context.close());
  return context;
}

/** Signs in to the console in a new tab, which then shows the device. */
export async function showDevice(context, { http, admin }, id) {
  const page = await context.newPage();
  await page.goto(`${http}/#token=${admin}`);
  await page.getByRole('link', { name: id }).click();
  return page;
}

/** Clicks Open on the console's page of a device, and resolves with the new tab. */
export async function clickOpen(page, service) {
  const opened = page.context().waitForEvent('page');
  await page.getByRole('button', { name: `Open ${service}`, exact: true }).click();
  const tab = await opened;
  await tab.waitForURL((url) => url.protocol === 'http:' && url.pathname === '/');
  return tab;
}
