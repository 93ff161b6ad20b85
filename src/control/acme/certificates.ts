import type { IncomingMessage, ServerResponse } from 'node:http';
import type { TlsOptions } from 'node:tls';
import { Gauge } from 'prom-client';
import { formatAddress } from '../../base/address.js';
import { BackdialError } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import type { HttpListener } from '../../server/http-listener.js';
import type { Server } from '../../server/server.js';
import type { Audit } from '../audit.js';
import type { Fleet } from '../fleet/fleet.js';
import type { Metrics } from '../metrics.js';
import type { Publications } from '../publications/publications.js';
import { FORMAT } from '../store/records.js';
import type { Tables } from '../store/tables.js';
import { builtInAdmin } from '../tokens/access.js';
import type { Hosts } from '../web/hosts.js';
import { Account } from './account.js';
import { CertificateChooser } from './handshakes.js';
import { answerChallenge, mayBeChallenge, plainListener } from './http-challenge.js';
import { callbacksFor } from './internals.js';
import { Issuer } from './issuer.js';
import type { AcmeSettings } from './options.js';
import { type CertificateRecord, HOUR, WEEK, expiryOf, isLeftOver } from './schedule.js';
import { placeholderCertificate } from './x509.js';

/** How long an operator waits for a new certificate. It is less than a command's usual timeout. */
const OPERATOR_WAIT = 25_000;
const SOURCE = { token: builtInAdmin('server'), via: 'acme', address: undefined } as const;

interface Parts {
  server: Server;
  tables: Tables;
  fleet: Fleet;
  hosts: Hosts;
  publications: Publications;
  metrics: Metrics;
  audit: Audit;
  log: Log;
  draining: boolean;
  onDrain(listener: () => void): unknown;
}

/**
 * The certificates that a server gets from an ACME CA. Three things add a name: `--domain`, a
 * publication, and an operator who opens or shares a service. Strangers and devices add none.
 */
export class Certificates {
  /** The TLS options for the server's port. */
  readonly tls: TlsOptions;
  /** The certificate that stands in for `--tls-cert`, if that was not given. */
  readonly placeholder: string | undefined;
  readonly #control: Parts;
  readonly #tables: Tables;
  readonly #settings: AcmeSettings;
  readonly #account: Account;
  readonly #chooser: CertificateChooser;
  readonly #issuer: Issuer;
  /** The operators who wait for a certificate. Each is called when something has changed. */
  readonly #waiting = new Set<() => void>();
  /** A device's names are added in turn, so that many requests at once cannot pass its limit. */
  readonly #additions = new KeyedQueue();
  /** The hosts of services that their devices no longer declare, and when to ask again. */
  readonly #withdrawn = new Map<string, number>();
  #plain: HttpListener | undefined;

  constructor(
    control: Parts,
    settings: AcmeSettings,
    { tls, shared }: { tls: TlsOptions | undefined; shared: boolean },
  ) {
    const { domain, directory } = settings;
    this.#control = control;
    const tables = (this.#tables = control.tables);
    this.#settings = settings;
    const account = (this.#account = new Account(tables.acme, directory, shared));
    this.#chooser = new CertificateChooser(domain, account, (name) => this.#record(name)?.issued);
    this.#chooser.setTls({ ...tls });
    const placeholder = tls?.cert || tls?.key ? undefined : placeholderCertificate(domain);
    this.placeholder = placeholder?.cert;
    this.tls = { ...tls, ...placeholder, ...callbacksFor(this.#chooser) };
    this.#issuer = new Issuer({
      settings,
      account,
      table: tables.certificates,
      log: control.log,
      review: () => this.#review(),
      wants: (record) => this.#wants(record),
      confirm: (record) => this.#confirm(record),
      ended: (record, failure) => this.#ended(record, failure),
    });
    for (const table of [tables.certificates, tables.acme, tables.publications]) {
      table.onChange(() => this.#changed());
    }
    control.onDrain(() => {
      void this.#issuer.close();
      this.#changed();
    });
    const gauge: Gauge = new Gauge({
      name: 'backdial_certificate_expiry_timestamp_seconds',
      help: 'When the first certificate expires, or 0 while a name has none',
      registers: [control.metrics.registry],
      collect: () => gauge.set(this.#firstExpiry() / 1000),
    });
  }

  /** Begins to order and renew. The server's port must be open, so that the CA can reach it. */
  async start(): Promise<void> {
    const { http, domain } = this.#settings;
    const { server, log } = this.#control;
    if (http && !this.#plain) {
      // Every name below the domain is treated alike, so this tells nobody which devices exist.
      const redirects = (name: string): boolean =>
        `.${name}`.endsWith(`.${domain}`) || this.#isPublished(name);
      this.#plain = plainListener(this.#account, server.settings.limits, server.report, redirects);
      const listen = formatAddress(await this.#plain.listen(http));
      log.info('answering challenges over HTTP', { listen });
    }
    this.#issuer.start();
  }

  setTls(changes: TlsOptions): void {
    this.#chooser.setTls(changes);
    this.#changed();
  }

  /** Answers a request for a pending http-01 challenge, and says whether it was one. */
  answer(request: IncomingMessage, response: ServerResponse): Promise<boolean> | false {
    return mayBeChallenge(request) && answerChallenge(this.#account, request, response);
  }

  /**
   * Resolves once a service's host has a certificate, and orders one if need be. The caller must have
   * checked the operator's permission, and that the device has this service.
   */
  async require(agent: string, service: string): Promise<void> {
    const name = this.#control.hosts.hostnameOf(agent, service);
    if (!name || !this.#issuer.started || this.#isServed(name)) return;
    await this.#additions.run(agent, async () => {
      if (!this.#record(name)) this.#checkAllowance(agent);
      await this.#add(name, agent);
    });
    this.#withdrawn.delete(name);
    this.#issuer.wake();
    const until = Date.now() + OPERATOR_WAIT;
    while (!this.#isServed(name)) {
      const record = this.#record(name);
      const late = Date.now() >= until || this.#control.draining;
      const reason =
        (record && this.#issuer.obstacle(record, until)) ??
        (late ? 'it has yet to be issued; try again shortly' : undefined);
      if (reason) throw new BackdialError('UNAVAILABLE', `${name} has no certificate: ${reason}`);
      await this.#nextChange(until);
    }
  }

  /** Resolves once the server's own name has a certificate, or the server is closing. */
  async ready(): Promise<void> {
    while (!this.#isServed(this.#settings.domain) && !this.#control.draining) {
      await this.#nextChange(Date.now() + HOUR);
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#issuer.close(), this.#plain?.close()]);
  }

  /** Each CA has records of its own, so that a test CA's certificates are not served for good. */
  #idOf(name: string): string {
    return `${name} ${this.#settings.directory}`;
  }

  #record(name: string): CertificateRecord | undefined {
    return this.#tables.certificates.peek(this.#idOf(name));
  }

  #isServed(name: string): boolean {
    return this.#chooser.covers(name) || expiryOf(this.#record(name)) > Date.now();
  }

  #isPublished(name: string): boolean {
    return this.#control.publications.byHost(name) !== undefined;
  }

  #wants({ id, name, agent }: CertificateRecord): boolean {
    if (id !== this.#idOf(name) || this.#chooser.covers(name)) return false;
    if (name === this.#settings.domain || this.#isPublished(name)) return true;
    if (agent === undefined || !this.#tables.devices.peek(agent)) return false;
    return this.#control.hosts.covers(name) && (this.#withdrawn.get(name) ?? 0) <= Date.now();
  }

  /** Asks a device whether it still has a service. One that is offline is taken to have it. */
  async #confirm({ name, agent }: CertificateRecord): Promise<boolean> {
    const { fleet, hosts } = this.#control;
    const asks = agent !== undefined && fleet.isOnline(agent) && !this.#isPublished(name);
    if (!asks || (await hosts.resolve(name))) return true;
    this.#withdrawn.set(name, Date.now() + HOUR);
    return false;
  }

  #checkAllowance(agent: string): void {
    const limit = this.#control.server.settings.limits.newCertificates;
    const recent = [...this.#tables.certificates.values()].filter(
      (record) => record.agent === agent && Date.parse(record.createdAt) > Date.now() - WEEK,
    );
    if (recent.length < limit) return;
    const fact = `${quote(agent)} has had ${limit} new certificates this week (limits.newCertificates)`;
    throw new BackdialError(
      'LIMIT_EXCEEDED',
      `${fact}; raise that, or give a wildcard in --tls-cert`,
    );
  }

  async #add(name: string, agent?: string): Promise<void> {
    const [id, table] = [this.#idOf(name), this.#tables.certificates];
    if (table.peek(id) || this.#chooser.covers(name)) return;
    const record = {
      version: FORMAT,
      id,
      name,
      agent,
      createdAt: new Date().toISOString(),
    } as const;
    await table.update(id, (now) => now ?? record);
  }

  async #review(): Promise<void> {
    const { certificates, publications } = this.#tables;
    const published = [...publications.values()].flatMap(({ host }) => host ?? []);
    for (const name of [
      this.#settings.domain,
      ...published.filter((host) => this.#isPublished(host)),
    ]) {
      // A damaged record has been logged, and must not hold up the other names.
      if (!certificates.isDamaged(this.#idOf(name))) await this.#add(name);
    }
    for (const record of [...certificates.values()].filter(isLeftOver)) {
      if (this.#wants(record)) continue;
      this.#withdrawn.delete(record.name);
      await certificates.update(record.id, (now) => (now && isLeftOver(now) ? undefined : now));
    }
  }

  #ended({ name, agent }: CertificateRecord, failure: string | undefined): void {
    const outcome = failure ? 'UNAVAILABLE' : 'ok';
    this.#control.audit.change(SOURCE, { action: 'certificate.order', name, agent, outcome });
    this.#changed();
  }

  #changed(): void {
    this.#issuer.wake();
    for (const wake of this.#waiting) wake();
  }

  #nextChange(until: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, until - Date.now());
      this.#waiting.add(wake);
    });
  }

  #firstExpiry(): number {
    const { domain } = this.#settings;
    let first = this.#isServed(domain) || this.#record(domain) ? this.#chooser.expiry : 0;
    for (const record of this.#tables.certificates.values()) {
      if (expiryOf(record) < first && this.#wants(record)) first = expiryOf(record);
    }
    return first;
  }
}
