import type { Server } from '../server.ts';

const PUBLIC_IPV6 = /^[23][\da-f]{3}:/i;
const IPV4 = /^(\d{1,3}\.){3}\d{1,3}$/;
const PRIVATE_IPV4 =
  /^(10|127|172\.(1[6-9]|2\d|3[01])|192\.168|169\.254|198\.1[89]|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7]))\./;

/** A host of a source that knows one address and no state. A name counts as private, so a bastion resolves it. */
export function staticHost(address: string, fields: Pick<Server, 'id' | 'name'> & Partial<Server>): Server {
  const isPublic = IPV4.test(address) ? !PRIVATE_IPV4.test(address) : PUBLIC_IPV6.test(address);
  return {
    aliases: [],
    status: 'listed',
    state: 'running',
    tags: {},
    [isPublic ? 'publicAddress' : 'privateAddress']: address,
    ...fields,
  };
}
