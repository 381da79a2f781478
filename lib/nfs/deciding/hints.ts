// A hint names no culprit that the facts do not point to, and no step that could lose a mount or its data.
import type { PingResult } from '../../net/rpc-ping.ts';
import { describeServer, type ServerFacts } from '../reading/servers.ts';
import type { Rates } from '../stats/rates.ts';
import { findSuspect } from '../stats/suspect.ts';
import { joinNotes } from '../status.ts';
import { CREDENTIAL_ERRORS, type Finding, isFirstCall } from './classify.ts';
import { ERRNO } from './errnos.ts';
import type { Mismatch } from './mismatch.ts';

const DATA_CALLS: Finding['call'][] = ['read', 'read back', 'list'];

/** What is known of a failing mount, besides its probe. */
export interface Circumstances {
  /** Such as `the server 10.0.0.1:2049`. */
  server: string;
  /** Asked only where the mount itself got no answer. */
  ping?: ServerFacts;
  /** It was mounted from another network namespace, so the server was not asked. */
  isOnOtherNetwork?: boolean;
  /** What it calls is a program on this host, which passes the calls on. */
  isTunnel?: boolean;
  /** The server's name no longer has the mount's address. */
  moved?: { host: string; addresses: string[] };
  losesLargePackets?: boolean;
  lockManager?: PingResult;
  rates?: Rates;
  mismatch?: Mismatch['kind'];
  /** statfs was refused, as happens when this client has no export left. */
  isShutOut?: boolean;
  /** A stale copy of a mount that is healthy elsewhere. */
  isLeftBehind?: boolean;
  /** In another namespace. */
  isForeign?: boolean;
  /** A broken mount that the path leads through. */
  brokenAbove?: string;
}

export function hintFor(finding: Finding, known: Circumstances): string | undefined {
  switch (finding.status) {
    case 'stale':
      return whenStale(known);
    case 'hung':
    case 'unreachable':
      return joinNotes(whenUnanswered(finding, known), whenMoved(known)) || undefined;
    case 'denied':
      return whenDenied(finding, known);
    case 'full':
      return finding.errno === ERRNO.EDQUOT
        ? `this user has reached a quota on ${known.server}: remove files, or have it raised`
        : `make room on ${known.server}; if the export is meant to be read-only, mount it with ro`;
    case 'mismatch':
      return known.mismatch === 'source'
        ? 'if fstab is right, see that its source mounts on an empty folder, stop what uses this mount, and only then swap them'
        : "see in this host's kernel log whether it was made read-only on purpose; if not, mount -o remount,rw";
    case 'slow':
      return whenSlow(known);
    default:
      return undefined;
  }
}

/** For a server that does not answer a call of our own. */
export function hintForServer({ server, result, isConnected }: ServerFacts): string | undefined {
  const name = describeServer(server);
  const silence = isConnected
    ? 'takes connections but answers no call: its NFS threads may all be waiting for its storage'
    : 'is silent: check that it is up, then the network and firewalls';
  return {
    answers: undefined,
    refuses: `${name} refuses connections: start its NFS service, or see whether a firewall rejects them`,
    silent: `${name} ${silence}`,
    'no-route': `there is no route to ${name}: check that it is up, and this host's network`,
    'wrong-service': `${name} does not answer as NFS version ${server.version}: check its NFS service`,
    'not-tried': undefined,
  }[result];
}

function whenStale({ server, isShutOut, isLeftBehind, isForeign, brokenAbove }: Circumstances): string {
  if (brokenAbove) return throughBroken(brokenAbove);
  if (isLeftBehind)
    return 'a newer mount of the same export works, and this one was left behind: restart what holds it';
  if (isShutOut)
    return `${server} is up, but no longer allows this client: put it back on the export, and the mount recovers. Do not unmount it, since it could not be mounted again`;
  const renew = isForeign ? 'Restart what holds it' : 'Remount';
  return `${server} is up, so the export was removed, this client was taken off it, its disk is not mounted, or its directory was replaced: put that right on the server. ${renew} only if a new mount on another folder shows the right files`;
}

function whenUnanswered({ call, errno }: Finding, known: Circumstances): string | undefined {
  const { server, ping, brokenAbove } = known;
  // A probe that hangs in a later step has had answers to its first calls.
  const isUp = ping ? ping.result === 'answers' : call !== undefined && errno === undefined;
  if (!isUp && ping) return known.isTunnel ? hintForTunnel(ping) : hintForServer(ping);
  if (brokenAbove) return throughBroken(brokenAbove);
  if (!isUp && known.isOnOtherNetwork)
    return `it was mounted from another network namespace, such as a pod's, and reaches ${server} only through that: check that namespace's link. If its owner has gone, stop what uses the mount, and mount it again`;
  return isUp ? whenServerIsUp({ call, errno }, known) : undefined;
}

function whenServerIsUp({ call, errno }: Pick<Finding, 'call' | 'errno'>, known: Circumstances): string {
  const { server, rates, lockManager } = known;
  const hasFailed = errno !== undefined;
  const lacksLockManager = lockManager !== undefined && lockManager !== 'answers';
  if (known.losesLargePackets)
    return `${server} answers small calls, but large ones are lost in the network: check the MTU of both ends and of the path between them`;
  if (call === 'lock' && (hasFailed || lacksLockManager))
    return `${server} serves files, but not locks: check lockd and rpc.statd on both ends, and that firewalls pass their ports and rpcbind's`;
  // RFC 8881, section 8.4.2.1. Linux's server takes 90 seconds unless rpc.nfsd(8) is given --grace-time.
  if (!hasFailed && (call === 'open' || call === 'lock'))
    return `${server} is up, and makes ${call}s wait, as it does in the grace period after a restart: allow 90 seconds, and do not restart it again`;
  if (hasFailed && !isFirstCall(call))
    return `${server} is up, but fails to move data: look for disk or file system errors in its kernel log`;
  if (rates && rates.stalledConnections > 0 && rates.stalledConnections < rates.connections)
    return `${server} is up, but calls go unanswered on ${rates.stalledConnections} of this mount's ${rates.connections} connections: look for a firewall, NAT or link in the network that has dropped one`;
  if (DATA_CALLS.includes(call))
    return `${server} is up, but its data does not arrive: check its storage, and the MTU of the network on the way back`;
  return `${server} answers on a new connection, but not this mount: after an outage, allow a minute. Otherwise a firewall may have dropped the mount's connection, or the storage behind this export is stuck`;
}

function hintForTunnel({ server, result }: ServerFacts): string {
  const tunnel = `it goes through a tunnel or proxy on port ${server.port} of this host, such as stunnel or efs-proxy`;
  return result === 'refuses'
    ? `${tunnel}, which refuses or drops connections: see that it runs and reaches the server. For EFS, amazon-efs-mount-watchdog restarts it`
    : `${tunnel}, which passes no answer on: see its log, then the server behind it`;
}

function whenMoved({ moved }: Circumstances): string | undefined {
  if (!moved) return undefined;
  return `the name ${moved.host} now resolves to ${moved.addresses.join(', ')}, but the mount keeps its old address: if the server has moved, give it that address back, or stop what uses the mount and mount it again`;
}

function whenDenied({ call, errno = 0 }: Finding, { server, isForeign }: Circumstances): string {
  if (CREDENTIAL_ERRORS.includes(errno)) return "renew this user's Kerberos ticket, or the mount's credentials";
  if (errno === ERRNO.EROFS)
    return `${server} refuses writes, though the mount is writable: the export is read-only, or the file system behind it has turned so`;
  if (isForeign && call === 'stat')
    return 'looking into another namespace takes root, with CAP_SYS_PTRACE; --namespaces own leaves them out';
  return "check this user's rights on the path, and the export's options, such as root_squash";
}

function whenSlow({ rates }: Circumstances): string | undefined {
  if (!rates) return undefined;
  const { suspect, sentence } = findSuspect(rates);
  return suspect
    ? sentence
    : 'its recent calls were answered quickly, so this host may be busy; nfscheck stats -i 5 shows more';
}

function throughBroken(path: string): string {
  return `it is reached through ${path}, which is broken: put that right first`;
}
