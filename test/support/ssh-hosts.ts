// Real sshd hosts in network namespaces. The private network can be reached only from the bastion's.
//
//   here 203.0.113.1 --- 203.0.113.10 (bastion), 203.0.113.11 (public) --- 10.0.0.0/16 (private)
//   here 198.51.100.1 --- 198.51.100.2 (gate), and another 10.0.0.0/16 (staging), after `addSecondSite`
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, run, scratchFolder, start, writeInto } from './processes.ts';
import { isSandboxed } from './sandbox.ts';
import { until } from './wait.ts';

export const SSH_NEEDS = ['root', 'sshd', 'ssh', 'ip'];
export const [BASTION, PUBLIC] = ['203.0.113.10', '203.0.113.11'];
export const GATE = '198.51.100.2';
/** Prints the address that the command runs on. */
export const WHERE = 'set -- $SSH_CONNECTION; echo $3';

const NETWORK = `
ip netns add edge; ip netns add private
ip link add outer type veth peer name uplink netns edge
ip -n edge link add inner type veth peer name uplink netns private
ip addr add 203.0.113.1/24 dev outer; ip link set outer up
for address in ${BASTION} ${PUBLIC}; do ip -n edge addr add $address/24 dev uplink; done
ip -n edge addr add 10.255.0.1/24 dev inner; ip -n private addr add 10.255.0.2/24 dev uplink
for link in 'edge uplink' 'edge inner' 'edge lo' 'private uplink' 'private lo'; do set -- $link; ip -n $1 link set $2 up; done
ip -n edge route add 10.0.0.0/16 via 10.255.0.2
ip -n private route add local 10.0.0.0/16 dev lo
mkdir -p /run/sshd`;

const SECOND_SITE = `
ip netns add site; ip link add to-site type veth peer name uplink netns site
ip addr add 198.51.100.1/24 dev to-site; ip link set to-site up
ip -n site addr add ${GATE}/24 dev uplink; ip -n site link set uplink up; ip -n site link set lo up
ip -n site route add local 10.0.0.0/16 dev lo`;

/** The namespace and address of each server. Any other is on loopback, at the address that `boot` is given. */
const PLACES = {
  bastion: ['edge', BASTION],
  public: ['edge', PUBLIC],
  private: ['private', '0.0.0.0'],
  gate: ['site', GATE],
  staging: ['site', '10.0.1.1'],
};

export const makeKey = (path, ...options) =>
  mustRun(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', path, ...options]);

async function makeMissingKeys(types, pathOf) {
  for (const type of types) if (!existsSync(pathOf(type))) await makeKey(pathOf(type), '-t', type);
}

/** `home` is also the accounts' own home, so that ssh reads its config there. Each server accepts `key` at first. */
export async function startSshHosts(t, { homeName = 'home', privateConfig = 'MaxStartups 200' } = {}) {
  if (!isSandboxed) throw new Error('only in the sandbox');
  const servers = {};
  t.after(async () => {
    for (const server of Object.values(servers)) await server.stop('SIGKILL');
    await run([
      'sh',
      '-c',
      'for name in edge private site; do ip netns pids $name | xargs -r kill -9; done; ip link del outer; ip link del to-site; for name in edge private site; do ip netns del $name; done; umount /etc/passwd',
    ]);
  });
  const folder = scratchFolder();
  const home = join(folder, homeName);
  mkdirSync(join(home, '.ssh'), { recursive: true, mode: 0o700 });
  const accounts = `root:*:0:0::${home}:/bin/sh\ndeploy:*:0:0::${home}:/bin/sh\nsshd:*:101:65534::/run/sshd:/bin/false\n`;
  await mustRun([
    'sh',
    '-ec',
    `${NETWORK}; mount --bind "$0" /etc/passwd`,
    writeInto(folder, 'passwd', accounts, 0o644),
  ]);
  const key = join(folder, 'key');
  await makeKey(key);

  const accept = (name, ...keys) =>
    writeInto(folder, `${name}.authorized`, keys.map((one) => readFileSync(`${one}.pub`, 'utf8')).join(''));
  const log = (name) =>
    existsSync(join(folder, `${name}.log`)) ? readFileSync(join(folder, `${name}.log`), 'utf8') : '';
  /** Starts a server, or starts it again with a new ed25519 key. Its sessions see its name as $SERVER. */
  async function boot(name, options = {}) {
    const { types = ['ed25519'], config = name === 'private' ? privateConfig : '', keepsKeys = false } = options;
    const [namespace, address] = PLACES[name] ?? [undefined, options.address];
    await servers[name]?.stop('SIGKILL');
    const file = (suffix) => join(folder, `${name}.${suffix}`);
    if (!keepsKeys) rmSync(file('ed25519'), { force: true });
    await makeMissingKeys(types, file);
    if (!existsSync(file('authorized'))) accept(name, key);
    const settings = [
      config,
      `ListenAddress ${address}:22`,
      `ListenAddress ${address}:2222`,
      ...types.map((type) => `HostKey ${file(type)}`),
    ];
    const fixed = [
      `AuthorizedKeysFile ${file('authorized')}`,
      `SetEnv SERVER=${name}`,
      'StrictModes no',
      'PidFile none',
      'PasswordAuthentication no',
      'KbdInteractiveAuthentication no',
      'LogLevel VERBOSE',
      // It takes most of a login's time. A server's own `config` comes first, and wins.
      'KexAlgorithms -sntrup*',
      ...(/^Subsystem/m.test(config) ? [] : ['Subsystem sftp internal-sftp']),
    ];
    rmSync(file('log'), { force: true });
    const command = [
      '/usr/sbin/sshd',
      '-D',
      '-E',
      file('log'),
      '-f',
      writeInto(folder, `${name}.conf`, [...settings, ...fixed, options.matches ?? ''].join('\n')),
    ];
    servers[name] = start(undefined, [...(namespace ? ['ip', 'netns', 'exec', namespace] : []), ...command], {
      stdio: 'ignore',
    });
    await until(
      () => log(name).match(/Server listening/g)?.length === 2,
      () => `sshd: ${log(name)}`,
    );
  }
  await Promise.all(['bastion', 'public', 'private'].map((name) => boot(name)));
  const installKey = (name, from = key) => {
    copyFileSync(from, join(home, name));
    return join(home, name);
  };
  return {
    folder,
    home,
    key,
    accept,
    boot,
    log,
    installKey,
    /** As in known_hosts, after the name. */
    hostKey: (name, type = 'ed25519') => publicKey(join(folder, `${name}.${type}`)),
    async addSecondSite() {
      await mustRun(['sh', '-ec', SECOND_SITE]);
      await Promise.all([boot('gate'), boot('staging')]);
    },
    connections: (name) => log(name).match(/^Connection from/gm)?.length ?? 0,
    logins: (name) => log(name).match(/^Accepted publickey/gm)?.length ?? 0,
  };
}

export const publicKey = (path) => readFileSync(`${path}.pub`, 'utf8').split(' ', 2).join(' ');

export const privateAddresses = (count) =>
  Array.from({ length: count }, (_, at) => `10.0.${1 + Math.floor(at / 250)}.${1 + (at % 250)}`);
