import type { IncomingMessage, ServerResponse } from 'node:http';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { pathOf } from '../../protocol/http.js';
import type { TrustedProxies } from '../../server/client-address.js';
import type { Mount } from '../http/http-router.js';
import { WrongRequest } from '../http/send-error.js';
import { type Download, PIECE } from './download.js';
import { CHECKSUMS, type Downloads } from './downloads.js';
import { powershellScript } from './powershell-script.js';
import { addressesFor } from './script-values.js';
import { shellScript } from './shell-script.js';

const SCRIPTS = new Map([
  ['/install.sh', shellScript],
  ['/install.ps1', powershellScript],
]);
const FOLDER = '/downloads/';

/** A cache must not keep a script, because its addresses come from the request. */
const HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

function sendText(response: ServerResponse, text: string): void {
  const type = 'text/plain; charset=utf-8';
  const length = Buffer.byteLength(text);
  response.writeHead(200, { ...HEADERS, 'content-type': type, 'content-length': length }).end(text);
}

/** Resolves once the connection has taken the bytes, or has closed. */
function write(response: ServerResponse, bytes: Buffer): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      response.off('close', done);
      resolve();
    };
    if (response.destroyed) resolve();
    else response.on('close', done).write(bytes, done);
  });
}

async function sendBody(response: ServerResponse, file: Download): Promise<void> {
  for await (const piece of file.pieces()) {
    await write(response, piece);
    if (response.destroyed) return;
  }
}

/** Serves the install scripts and the files that they fetch. They hold no secret, so need no token. */
export class Installer implements Mount {
  readonly #downloads: Downloads | undefined;
  readonly #proxies: TrustedProxies;
  readonly #linkPath: string;

  /** Without `downloads` the installer is off, and only says so. */
  constructor(downloads: Downloads | undefined, proxies: TrustedProxies, linkPath = '/') {
    this.#downloads = downloads;
    this.#proxies = proxies;
    this.#linkPath = linkPath;
  }

  wants(path: string): boolean {
    return SCRIPTS.has(path) || path.startsWith(FOLDER);
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    const downloads = this.#downloads;
    if (!downloads) {
      const message = 'the installer is off; start the server with --installer or --downloads DIR';
      throw new BackdialError('NOT_FOUND', message);
    }
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      throw new WrongRequest(405, 'the installer takes only GET and HEAD', 'GET, HEAD');
    }
    const path = pathOf(request.url);
    const script = SCRIPTS.get(path);
    if (script) {
      const addresses = addressesFor(request, this.#proxies, this.#linkPath);
      sendText(response, script({ ...addresses, checksums: await downloads.checksums() }));
      return;
    }
    const name = path.slice(FOLDER.length);
    if (name === CHECKSUMS) {
      const checksums = [...(await downloads.checksums())];
      sendText(response, checksums.map(([file, hash]) => `${hash}  ${file}\n`).join(''));
      return;
    }
    // One piece is in our buffer, and TLS keeps an encrypted copy of it.
    reservation.reserve(2 * PIECE);
    const file = await downloads.find(name);
    if (!file) {
      const message = `there is no download ${quote(name)}; ${CHECKSUMS} beside it lists the files`;
      throw new BackdialError('NOT_FOUND', message);
    }
    try {
      if (reservation.failure) throw reservation.failure;
      const type = 'application/octet-stream';
      response.writeHead(200, { ...HEADERS, 'content-type': type, 'content-length': file.size });
      if (request.method === 'GET') await sendBody(response, file);
      response.end();
    } finally {
      await file.close();
    }
  }
}
