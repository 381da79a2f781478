import type { Duplex } from 'node:stream';
import ssh2, { type Algorithms, type AnyAuthMethod, type Client } from 'ssh2';
import { describeError, errorCode } from '../../diag/errors.ts';
import { faultPoint } from '../../diag/faults.ts';
import type { KnownHosts, PinnedKey } from '../known-hosts.ts';
import { KEY_CHANGED, NotStarted } from '../transport.ts';
import type { LoginPlan } from './login-plan.ts';

const KEEPALIVE = { keepaliveInterval: 15_000, keepaliveCountMax: 3 };
const beforeLogin = faultPoint('ssh.login', ['ECONNRESET', 'ECONNREFUSED']);

/** Logs in over `socket`. No key is offered until the server has proved that it holds the pinned one. */
export function login(socket: Duplex, plan: LoginPlan, knownHosts: KnownHosts): Promise<Client> {
  return new Promise<Client>((resolve, reject) => {
    beforeLogin();
    const { pin } = plan.hop;
    const client = new ssh2.Client();
    let offered: PinnedKey | undefined;
    let isTrusted = false;
    const fail = (error: unknown) => {
      reject(error);
      socket.destroy();
    };
    const isAcceptable = (key: PinnedKey | undefined) => {
      const pinned = knownHosts.keysOf(pin);
      if (key && (pinned.length === 0 || pinned.some(({ base64 }) => base64 === key.base64))) return pinned;
      throw new NotStarted('untrusted', `${KEY_CHANGED} ${plan.hop.label}`);
    };
    const succeeds = (check: () => unknown) => {
      try {
        check();
        return true;
      } catch (error) {
        fail(error instanceof NotStarted ? error : new NotStarted('untrusted', describeError(error)));
        return false;
      }
    };
    const methods = plan.credentials.map((credential) => ({ ...credential, username: plan.user }) as AnyAuthMethod);

    client
      .on('ready', () => resolve(client))
      .on('close', () => fail(new NotStarted('unreachable', 'it closed the connection before the login', true)));
    // A key that the agent will not sign with is only one attempt of several.
    client.on('error', (error) => error.level === 'agent' || fail(error));
    // Only here has the key been seen to sign, so only here is it pinned.
    client.once('handshake', () => {
      isTrusted = succeeds(() => isAcceptable(offered).length > 0 || knownHosts.add(pin, offered as PinnedKey));
    });
    client.connect({
      sock: socket,
      username: plan.user,
      ...KEEPALIVE,
      readyTimeout: 0,
      algorithms: {
        ...plan.algorithms,
        serverHostKey: pinnedFirst(plan.algorithms.serverHostKey, knownHosts.keysOf(pin)),
      } as Algorithms,
      hostVerifier: (blob: Buffer) => {
        offered = { type: blob.toString('latin1', 4, 4 + blob.readUInt32BE(0)), base64: blob.toString('base64') };
        return /^[\w@.-]+$/.test(offered.type) && succeeds(() => isAcceptable(offered));
      },
      authHandler: () => ((isTrusted && methods.shift()) || false) as never,
    });
  }).catch((error) => {
    socket.destroy();
    throw asNotStarted(error, plan);
  });
}

export function asNotStarted(error: unknown, { user }: LoginPlan): NotStarted {
  if (error instanceof NotStarted) return error;
  if ((error as { level?: string }).level === 'client-authentication')
    return new NotStarted('unreachable', `it accepted no key for ${user}`);
  const reason = describeError(error);
  return new NotStarted(
    'unreachable',
    reason,
    /lost before handshake/i.test(reason) || ['ECONNRESET', 'EPIPE'].includes(errorCode(error) ?? ''),
  );
}

/** A server has several keys, and shows the first kind that we ask for. */
function pinnedFirst(algorithms: string[], pinned: PinnedKey[]): string[] {
  const isPinned = (algorithm: string) =>
    pinned.some(({ type }) => type === algorithm.replace(/^rsa-sha2-\d+$/, 'ssh-rsa'));
  return [...algorithms].sort((a, b) => Number(isPinned(b)) - Number(isPinned(a)));
}
