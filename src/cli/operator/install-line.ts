import { X509Certificate } from 'node:crypto';
import { below } from '../../net/server-url.js';
import { certifiedUrl } from '../local-server.js';
import { shellWord } from '../terminal/output.js';
import type { Api } from './api.js';
import type { Target } from './target.js';

/** How long to wait for the server to say whether its installer is on, in milliseconds. */
const PROBE_TIMEOUT = 5000;

function isSelfSigned(certificate: string): boolean {
  const { issuer, subject } = new X509Certificate(certificate);
  return issuer === subject;
}

/** The lines that say what to paste on a device. There are none if the server's installer is off. */
export async function installLines(api: Api, target: Target, token: string): Promise<string[]> {
  try {
    (await api.send('HEAD', '/install.sh', { timeout: PROBE_TIMEOUT })).destroy();
  } catch {
    // The token has been made, so a failure here must not fail the command.
    return [];
  }
  const { certificate } = target;
  const url = certifiedUrl(target.url, certificate);
  const address = (path: string): string => below(url, path).href.replace(/^ws/, 'http');
  const privateCa = certificate !== undefined && isSelfSigned(certificate);
  const [curlCa, agentCa] = privateCa ? [' --cacert hub.pem', ' -s -- --ca hub.pem'] : ['', ''];
  const script = shellWord(address('/install.sh'));
  const lines = [
    'On Linux or macOS, this installs the agent as a service:',
    `  curl -fsSL${curlCa} ${script} | sudo BACKDIAL_TOKEN=${token} sh${agentCa}`,
  ];
  if (privateCa) return [...lines, "First copy the server's certificate there, as hub.pem."];
  return [
    ...lines,
    'On Windows, in PowerShell as an administrator:',
    `  $env:BACKDIAL_TOKEN='${token}'; irm ${address('/install.ps1')} | iex`,
    ...(url.protocol === 'wss:'
      ? ['With a private CA, give curl "--cacert FILE", and give sh "-s -- --ca FILE".']
      : []),
  ];
}
