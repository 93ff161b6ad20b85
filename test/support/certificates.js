// A private CA and certificates from it, made with openssl.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

function request(folder, name, extra) {
  const [certFile, keyFile] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  const common = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2';
  const named = ['-subj', `/CN=${name}`, '-keyout', keyFile, '-out', certFile];
  execFileSync('openssl', [...common.split(' '), ...named, ...extra], { stdio: 'pipe' });
  return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
}

/** `issue(name)` gives a certificate that is good for loopback, as a server or as a client. */
export function createAuthority(folder, name = 'ca') {
  const root = request(folder, name, []);
  const issue = (subject, names = 'DNS:localhost,IP:127.0.0.1,IP:::1') =>
    request(folder, subject, [
      ...['-CA', root.certFile, '-CAkey', root.keyFile],
      ...['-addext', `subjectAltName=${names}`, '-addext', 'basicConstraints=CA:FALSE'],
    ]);
  /** A certificate that was good for one day of 2001. Only `openssl ca` takes dates. */
  const expired = (subject) => {
    const { keyFile, key } = issue(subject);
    const openssl = (words) => execFileSync('openssl', words, { cwd: folder, stdio: 'pipe' });
    const settings =
      'database=index\nnew_certs_dir=.\nrand_serial=yes\ndefault_md=sha256\npolicy=p';
    writeFileSync(
      join(folder, 'ca.cnf'),
      `[ca]\ndefault_ca=c\n[c]\n${settings}\n[p]\nCN=supplied\n`,
    );
    writeFileSync(join(folder, 'index'), '');
    openssl(['req', '-new', '-key', keyFile, '-subj', `/CN=${subject}`, '-out', 'request']);
    const sign = 'ca -batch -notext -config ca.cnf -in request';
    const dates = '-startdate 20010101000000Z -enddate 20010102000000Z';
    const signer = ['-cert', root.certFile, '-keyfile', root.keyFile];
    return { key, cert: openssl([...`${sign} ${dates}`.split(' '), ...signer]) };
  };
  return { ca: root.cert, caFile: root.certFile, issue, expired };
}
