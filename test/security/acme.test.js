import { describe, expect, it } from 'vitest';
import { DOMAIN, PEBBLE, certificateAt, startAcmeServer } from '../support/pebble.js';
import { describeWith } from '../support/system.js';

const open = (hub, service, token) =>
  hub.api('POST', `/v1/agents/kiosk/services/${service}/open`, undefined, token);

describe('A client of a server with --acme', () => {
  describeWith(PEBBLE, 'with pebble as the CA', () => {
    it('cannot cause an order, or learn which devices exist, by the name in its handshake', async () => {
      const hub = await startAcmeServer();
      await hub.addDevice('kiosk', ['web', 'admin']);
      const names = [`web--kiosk.${DOMAIN}`, `web--nobody.${DOMAIN}`, 'elsewhere.test', '../ *'];
      const shown = await Promise.all(names.map((name) => certificateAt(hub.port, name)));
      expect(new Set(shown.map(({ subject }) => subject.CN))).toEqual(
        new Set(['backdial placeholder']),
      );
      const asCa = certificateAt(hub.port, DOMAIN, undefined, { ALPNProtocols: ['acme-tls/1'] });
      await expect(asCa).rejects.toThrow();
      // Orders run in turn, so any that the handshakes had caused would be done before this one.
      await open(hub, 'admin');
      expect(hub.issued()).toEqual([DOMAIN, `admin--kiosk.${DOMAIN}`]);
    });

    it('cannot, with a token, order for services that are unknown, forbidden or too many', async () => {
      const hub = await startAcmeServer({ limits: { newCertificates: 1 } });
      const services = Array.from({ length: 20 }, (_, at) => `s${at}`);
      await hub.addDevice('kiosk', services);
      const { token } = await hub.control.createToken({ kind: 'operator', services: ['s0'] });
      expect((await open(hub, 's1', token)).body.error.code).toBe('FORBIDDEN');
      expect((await open(hub, 'made-up')).body.error.code).toBe('UNKNOWN_SERVICE');
      const answers = await Promise.all(services.map((service) => open(hub, service)));
      const refused = answers.filter(({ body }) => body.error?.code === 'LIMIT_EXCEEDED');
      expect(refused).toHaveLength(19);
      expect(hub.issued()).toHaveLength(2);
    });
  });
});
