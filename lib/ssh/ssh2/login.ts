import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import ssh2, { type Algorithms, type AuthHandlerMiddleware, type Client } from 'ssh2';
import { describeError, errorCode } from '../../diag/errors.ts';
import { faultPoint } from '../../diag/faults.ts';
import { track } from '../../diag/resources.ts';
import { quoted } from '../../text/printable.ts';
import type { Attempt } from '../attempt.ts';
import type { RunContext } from '../context.ts';
import { keepaliveSeconds } from '../login.ts';
import { LoginClock } from '../login-clock.ts';
import { noteBytesMoved } from '../spent-buffers.ts';
import { droppedEarly, NoSharedAlgorithm, NotStarted } from '../transport.ts';
import { type KeyVerdict, trustedKindsFirst, verdictOnKey } from '../trust/decide.ts';
import type { HostKey } from '../trust/known-hosts.ts';
import type { Pins } from '../trust/pins.ts';
import { changedKey, shortKey, unknownKey } from '../trust/refusals.ts';
import { isLongEnough } from './algorithms.ts';
import { Authentication } from './authentication.ts';
import { afterWrites, batched } from './batched.ts';
import type { Ssh2Plan } from './plan.ts';
import { keepWindowOpen } from './window.ts';

const beforeLogin = faultPoint('ssh.login', ['ECONNRESET', 'ECONNREFUSED']);

export interface Connection {
  client: Client;
  readonly isOpen: boolean;
  /** Calls back once all that has been written so far has left this process, or never will. */
  afterSending(done: () => void): void;
  close(): void;
}

/** Rejects with NotStarted. */
export async function logIn(attempt: Attempt, plan: Ssh2Plan, { store, stop }: RunContext): Promise<Connection> {
  const { login, gateway } = attempt;
  const clock = new LoginClock(login.timeoutMs);
  let socket: Duplex | undefined;
  let release: (() => void) | undefined = track('socket', `ssh to ${login.hop.label}`);
  const close = () => {
    release?.();
    release = undefined;
    socket?.destroy();
  };
  const open = async () => {
    socket = gateway ? await gateway.tunnel(login) : connect({ host: login.host, port: login.port, noDelay: true });
    socket.on('error', () => {});
    // The deadline has passed while the gateway was connecting.
    if (!release) {
      socket.destroy();
      throw new NotStarted('unreachable', 'too late');
    }
    return authenticate(socket, attempt, plan, new Authentication(attempt, plan.credentials, clock), store.pins);
  };
  try {
    const client = await clock.limit(open, stop);
    const carrier = socket as Duplex;
    keepWindowOpen(carrier.on('data', (chunk: Buffer) => noteBytesMoved(chunk.length)));
    const connection = {
      client,
      isOpen: true,
      afterSending: (done: () => void) =>
        afterWrites(carrier, () => (gateway?.afterSending ? gateway.afterSending(done) : done())),
      close() {
        if (release) client.end();
        close();
      },
    };
    for (const event of ['end', 'close'] as const)
      client.once(event as 'end', () => Object.assign(connection, { isOpen: false }));
    return connection;
  } catch (error) {
    close();
    throw NotStarted.from(error);
  }
}

/** Nothing is offered until the server has proved that it holds a trusted key. */
function authenticate(
  socket: Duplex,
  attempt: Attempt,
  plan: Ssh2Plan,
  steps: Authentication,
  pins: Pins,
): Promise<Client> {
  const { login, trust } = attempt;
  let offered: HostKey | undefined;
  return new Promise<Client>((resolve, reject) => {
    beforeLogin();
    const client = new ssh2.Client();
    let verdict: KeyVerdict | undefined;
    const fail = (error: unknown) => {
      reject(error);
      socket.destroy();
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
    const authHandler: AuthHandlerMiddleware = (methods, isPartial, proceed) => {
      if (!verdict) return;
      steps
        .next(methods, isPartial, verdict !== 'tolerated')
        .then((step) => (step ? proceed(step) : fail(steps.refusal())))
        .catch(fail);
    };
    const hostVerifier = (blob: Buffer) =>
      succeeds(() => {
        const key = { type: blob.toString('latin1', 4, 4 + blob.readUInt32BE(0)), base64: blob.toString('base64') };
        // The keys are exchanged again now and then, and it must still be the same server.
        if (!/^[\w@.-]+$/.test(key.type) || (offered && offered.base64 !== key.base64)) throw changedKey(login, trust);
        offered = key;
        if (!isLongEnough(blob, login.settings)) throw shortKey();
        checkHostKey(key, attempt, pins);
      });

    client.on('ready', () =>
      succeeds(() => {
        steps.noteAccepted();
        // A login that fails pins nothing, or --ask-pass would take the key for one that had been checked.
        if (checkHostKey(offered as HostKey, attempt, pins) === 'new') pins.add(login.pin, offered as HostKey);
        resolve(client);
      }),
    );
    client.on('change password', (prompt) => {
      steps.noteAccepted();
      fail(new NotStarted('unreachable', `the password has expired: it says ${quoted(prompt.trim())}`));
    });
    client.on('close', () =>
      fail(offered ? new NotStarted('unreachable', 'it closed the connection during the login') : droppedEarly()),
    );
    // A key that the agent will not sign with is only one attempt of several.
    client.on('error', (error) => error.level === 'agent' || fail(error));
    // Only here has the key been seen to sign.
    client.once('handshake', () =>
      succeeds(() => {
        verdict = checkHostKey(offered as HostKey, attempt, pins);
      }),
    );
    const serverHostKey = trustedKindsFirst(plan.algorithms.serverHostKey, trust.keys);
    client.connect({
      sock: batched(socket),
      username: login.user,
      keepaliveInterval: keepaliveSeconds(login) * 1000,
      keepaliveCountMax: Number(login.settings.get('serveralivecountmax')),
      readyTimeout: 0,
      algorithms: { ...plan.algorithms, serverHostKey } as Algorithms,
      hostVerifier,
      authHandler,
    });
  }).catch((error) => {
    if (error instanceof NotStarted) throw error;
    const reason = describeError(error);
    if (!offered && /^Handshake failed: no matching/.test(reason)) throw new NoSharedAlgorithm('unreachable', reason);
    const wasDropped =
      /lost before handshake/i.test(reason) || ['ECONNRESET', 'EPIPE'].includes(errorCode(error) ?? '');
    throw wasDropped && !offered ? droppedEarly() : error;
  });
}

/** Throws unless the key may be used. */
function checkHostKey(key: HostKey, { login, trust, wantsPassword }: Attempt, pins: Pins): KeyVerdict {
  // Another login to the same server may have pinned it meanwhile.
  const current = trust.keys.length > 0 ? trust : { ...trust, keys: pins.known.keysOf(login.pin) };
  const verdict = verdictOnKey(current, key);
  if (verdict === 'changed') throw changedKey(login, current);
  if (verdict === 'unknown') throw unknownKey(wantsPassword);
  return verdict;
}
