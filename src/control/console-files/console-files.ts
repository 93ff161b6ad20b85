import { createHash } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { readAsset } from '../../base/packaging.js';
import { pathOf } from '../../protocol/http.js';
import type { Mount } from '../http/http-router.js';
import { noSuchRoute } from '../http/send-error.js';

/** The files by URL path. The list is fixed, so that a request can never name another file. */
const FILES = new Map([
  ['/', { name: 'index.html', type: 'text/html; charset=utf-8' }],
  ['/console/main.js', { name: 'main.js', type: 'text/javascript; charset=utf-8' }],
  ['/console/main.css', { name: 'main.css', type: 'text/css; charset=utf-8' }],
  ['/console/terminal.html', { name: 'terminal.html', type: 'text/html; charset=utf-8' }],
  ['/console/terminal.js', { name: 'terminal.js', type: 'text/javascript; charset=utf-8' }],
  ['/console/terminal.css', { name: 'terminal.css', type: 'text/css; charset=utf-8' }],
  ['/console/icon.svg', { name: 'icon.svg', type: 'image/svg+xml' }],
]);

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' blob:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = new Map([
  ['cache-control', 'no-cache'],
  ['content-security-policy', POLICY.join('; ')],
  ['referrer-policy', 'no-referrer'],
  ['x-content-type-options', 'nosniff'],
]);

/** xterm.js writes style elements, so the terminal has a page of its own that allows them. */
const TERMINAL_POLICY = POLICY.join('; ').replace("style-src 'self'", "$& 'unsafe-inline'");

interface Content {
  body: Buffer;
  etag: string;
}

/** Serves the built console. It needs no token, since the files say nothing about the fleet. */
export class ConsoleFiles implements Mount {
  readonly #contents = new Map<string, Content>();

  wants(path: string): boolean {
    return FILES.has(path);
  }

  request(request: IncomingMessage, response: ServerResponse): void {
    const file = FILES.get(pathOf(request.url));
    if (!file || (request.method !== 'GET' && request.method !== 'HEAD')) {
      throw noSuchRoute(request);
    }
    const { body, etag } = this.#contents.get(file.name) ?? this.#load(file.name);
    response.setHeaders(HEADERS).setHeader('etag', etag);
    if (file.name === 'terminal.html')
      response.setHeader('content-security-policy', TERMINAL_POLICY);
    if (request.headers['if-none-match']?.includes(etag)) response.writeHead(304).end();
    else {
      response.writeHead(200, { 'content-type': file.type, 'content-length': body.length });
      response.end(body);
    }
  }

  #load(name: string): Content {
    const body = readAsset(`dist/console/${name}`);
    const content = { body, etag: `"${createHash('sha256').update(body).digest('base64url')}"` };
    this.#contents.set(name, content);
    return content;
  }
}
