import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, scratchFolder } from './processes.ts';

/** A self-signed certificate for 127.0.0.1. Trust it through NODE_EXTRA_CA_CERTS=certPath. */
export async function makeCertificate(names = 'IP:127.0.0.1') {
  const folder = scratchFolder();
  const [keyPath, certPath] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test'.split(' ');
  await mustRun(['openssl', ...request, '-addext', `subjectAltName=${names}`, '-keyout', keyPath, '-out', certPath]);
  return { keyPath, certPath, key: readFileSync(keyPath), cert: readFileSync(certPath) };
}
