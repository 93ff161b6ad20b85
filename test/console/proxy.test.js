import { expect, it } from 'vitest';
import { startFleet } from '../support/control.js';
import { startNginx } from '../support/nginx.js';
import { describeWith } from '../support/system.js';
import { button, describeConsole, field, link, openConsole, run, textOf } from './page.js';

describeConsole('the console behind a proxy', () => {
  describeWith(['nginx'], 'nginx', () => {
    it('works under a path prefix, and hands that address to new devices', async () => {
      const fleet = await startFleet({ installer: true });
      const nginx = await startNginx({
        site: (port) => `
          map $http_upgrade $connection_upgrade { default upgrade; '' ''; }
          server {
            listen 127.0.0.1:${port};
            location /fleet/ {
              proxy_pass ${fleet.http}/;
              proxy_http_version 1.1;
              proxy_set_header Upgrade $http_upgrade;
              proxy_set_header Connection $connection_upgrade;
              proxy_set_header Host $http_host;
            }
          }`,
      });
      const page = await openConsole({ http: `${nginx.http}/fleet`, admin: fleet.admin });
      await link(page, 'Tokens').click();
      await link(page, 'New token').click();
      await field(page, 'Device id').fill('kiosk-1');
      await button(page, 'Create token').click();
      const line = await page.locator('dialog code').first().textContent();
      const [, token, url] = /^BACKDIAL_TOKEN=(\S+) backdial agent (\S+) --id kiosk-1$/.exec(line);
      expect(url).toBe(`${nginx.url}/fleet/`);
      await fleet.addAgent('kiosk-1', { url, token, commands: { greet: () => 'hola' } });
      await link(page, 'The device is connected').click();
      await textOf(await run(page, 'greet')).toContain('hola');
      await button(page, 'Add a device').click();
      await button(page, 'Create token').click();
      await textOf(page.locator('dialog code')).toContain(`${nginx.http}/fleet/install.sh |`);
    });
  });
});
