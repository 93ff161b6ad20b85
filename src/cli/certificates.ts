import { unwatchFile, watchFile } from 'node:fs';
import type { TlsOptions } from 'node:tls';
import { messageOf, systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { readPem } from './options/text-file.js';
import { usageError } from './usage-error.js';

export interface CertificateFiles {
  cert: string | undefined;
  key: string | undefined;
  clientCa: string | undefined;
}

export type Certificates = TlsOptions & { cert: string };

/**
 * The files are polled, because file events miss a swapped symbolic link and a change on a network
 * mount.
 */
const POLL = { interval: 1000, persistent: false };
/**
 * Milliseconds to wait after a change, because the certificate and its key are not replaced at the
 * same moment.
 */
const SETTLE = 200;
/**
 * Milliseconds before a failed reload is repeated. Its cause, such as a full disk, may go away
 * without another change to the files.
 */
const RETRY = 2000;

/** Reads a server's TLS files. If no file is named, the server does not use TLS. */
export function readCertificates({
  cert,
  key,
  clientCa,
}: CertificateFiles): Certificates | undefined {
  if (!cert && !key && !clientCa) return undefined;
  if (!cert || !key)
    throw usageError('TLS needs a certificate and its key: give --tls-cert and --tls-key');
  return {
    cert: readPem(cert, 'the --tls-cert file'),
    key: readPem(key, 'the --tls-key file', 'private key'),
    ...(clientCa ? { ca: readPem(clientCa, 'the --client-ca file'), requestCert: true } : {}),
  };
}

/**
 * Reloads the TLS files when they change, and on SIGHUP. Returns a function that stops watching.
 */
export function watchCertificates(
  files: CertificateFiles,
  log: Log,
  apply: (certificates: Certificates) => Promise<void>,
): () => Promise<void> {
  const paths = [files.cert, files.key, files.clientCa].filter((path) => path !== undefined);
  let timer: NodeJS.Timeout | undefined;
  let reloading = Promise.resolve();
  let stopped = false;
  let lastFailure: string | undefined;
  const reload = async (): Promise<void> => {
    try {
      const certificates = readCertificates(files);
      if (!certificates) return;
      await apply(certificates);
      lastFailure = undefined;
      log.info('reloaded the certificates');
    } catch (error) {
      const reason = messageOf(error);
      const failure = systemCode(error) ?? reason;
      if (failure !== lastFailure) log.error('cannot reload the certificates', { reason });
      lastFailure = failure;
      if (!stopped) reloadAfter(RETRY);
    }
  };
  const reloadAfter = (delay: number): void => {
    clearTimeout(timer);
    timer = setTimeout(() => void (reloading = reloading.then(reload)), delay);
  };
  const schedule = (): void => {
    lastFailure = undefined;
    reloadAfter(SETTLE);
  };
  for (const path of paths) watchFile(path, POLL, schedule);
  process.on('SIGHUP', schedule);
  return () => {
    stopped = true;
    for (const path of paths) unwatchFile(path, schedule);
    process.off('SIGHUP', schedule);
    clearTimeout(timer);
    return reloading;
  };
}
