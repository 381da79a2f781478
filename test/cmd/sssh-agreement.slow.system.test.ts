// Each set-up goes through plain ssh or ansible, then connect, then exec on both transports.
// All must reach the same server as the same user, or all refuse. docs/sssh-trust.md lists the differences.
import assert from 'node:assert/strict';
import { copyFileSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, run, scratchFolder } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { BASTION, GATE, makeKey, PUBLIC, publicKey, SSH_NEEDS, startSshHosts } from '../support/ssh-hosts.ts';
import { ssshCommand, ssshUser } from '../support/sssh.ts';

const WHO = 'set -- $SSH_CONNECTION; echo "<$USER@$SERVER:$4>"';
const AMBIENT = { SSH_PROXY_ENDPOINT: BASTION };
/** In both sites. Through the bastion it is `private`, and through the gate `staging`. */
const TWIN = '10.0.1.1';
const SPECIAL = {
  signed: { address: '127.0.0.11' },
  rsa: { address: '127.0.0.12', types: ['rsa'] },
  quantum: { address: '127.0.0.13', config: 'KexAlgorithms sntrup761x25519-sha512@openssh.com' },
  cbc: { address: '127.0.0.14', config: 'Ciphers aes128-cbc' },
  sha512: { address: '127.0.0.15', config: 'PubkeyAcceptedAlgorithms rsa-sha2-512' },
  sha256: { address: '127.0.0.16', config: 'PubkeyAcceptedAlgorithms rsa-sha2-256' },
  sha1: { address: '127.0.0.17', config: 'PubkeyAcceptedAlgorithms ssh-rsa' },
  closed: { address: '127.0.0.18', config: 'AllowTcpForwarding no' },
  sessionless: { address: '127.0.0.19', config: 'MaxSessions 0' },
  stranger: { address: '127.0.0.20', config: 'AuthorizedKeysFile /dev/null' },
  certified: { address: '127.0.0.21', config: 'AuthorizedKeysFile /dev/null\nTrustedUserCAKeys FOLDER/ca.pub' },
};
const at = (name) => SPECIAL[name].address;
const RHEL = `Match final all
  GSSAPIAuthentication yes
  ForwardX11Trusted yes
  Ciphers aes256-gcm@openssh.com,chacha20-poly1305@openssh.com,aes256-ctr,aes128-gcm@openssh.com,aes128-ctr
  MACs hmac-sha2-256-etm@openssh.com,hmac-sha1-etm@openssh.com,umac-128-etm@openssh.com,hmac-sha2-256,hmac-sha1
  KexAlgorithms curve25519-sha256,ecdh-sha2-nistp256,diffie-hellman-group-exchange-sha256
  PubkeyAcceptedAlgorithms ecdsa-sha2-nistp256,ssh-ed25519,ssh-ed25519-cert-v01@openssh.com,rsa-sha2-256,rsa-sha2-512
  CASignatureAlgorithms ecdsa-sha2-nistp256,ssh-ed25519,rsa-sha2-256,rsa-sha2-512
  RequiredRSASize 2048`;

// `reaches` is who the command runs as and where; `refused` is what exec must say instead.
// `fast` is whether ssh2 can do it all. `theirs` marks an intended difference, and is what ssh or ansible does.
// In `known`, {NAME} is that server's key.
// biome-ignore format: a table
const SETUPS = {
  'a stock config': { reaches: 'root@public:22', fast: true },
  "RHEL's stock config": { config: RHEL, reaches: 'root@public:22', fast: true },
  'HostName, User and Port': { host: 'w', config: `Host w\n HostName ${PUBLIC}\n User deploy\n Port 2222`, reaches: 'deploy@public:2222', fast: true },
  'Match on the real name': { host: 'w', config: `Host w\n HostName ${PUBLIC}\nMatch host ${PUBLIC}\n User deploy`, reaches: 'deploy@public:22', fast: true },
  'Match exec': { config: 'Match exec "test -d ~/.ssh"\n Port 2222', reaches: 'root@public:2222' },
  '-o wins over the config': { config: 'User root', options: ['-o', 'User=deploy'], reaches: 'deploy@public:22', fast: true },
  '-F': { files: { other: `HostName ${GATE}\nStrictHostKeyChecking accept-new` }, options: ['-F', 'other'], reaches: 'root@gate:22', fast: true },
  'a setting that ssh rejects': { config: 'Colour blue', refused: /Bad configuration option: colour/ },
  'BindAddress': { config: 'BindAddress 192.0.2.99', refused: /192.0.2.99|connect to host/, fast: false },
  'AddressFamily': { config: 'AddressFamily inet6', refused: /resolve hostname/, fast: false },
  'a setting on neither list': { config: 'RekeyLimit 1G', reaches: 'root@public:22', fast: false },

  'ProxyJump beats an ambient bastion': { host: TWIN, env: AMBIENT, config: `Host 10.*\n ProxyJump ${GATE}`, reaches: 'root@staging:22', fast: true },
  '-o ProxyJump beats it': { host: TWIN, env: AMBIENT, options: ['-o', `ProxyJump=deploy@${GATE}:2222`], reaches: 'root@staging:22', fast: true },
  'ProxyCommand with ssh -W beats it': { host: TWIN, env: AMBIENT, config: `Host 10.*\n ProxyCommand ssh -q -p 2222 -W %h:%p ${GATE}`, reaches: 'root@staging:22', fast: true },
  'any other ProxyCommand beats it': { host: TWIN, env: AMBIENT, config: `Host 10.*\n ProxyCommand env ssh -W %h:%p ${GATE}`, reaches: 'root@staging:22', fast: false },
  'ProxyJump none beats it': { host: 'w', env: AMBIENT, config: `Host w\n HostName ${GATE}\n ProxyJump none`, reaches: 'root@gate:22', fast: true },
  'a jump host has its own config': { host: TWIN, config: `Host 10.*\n ProxyJump j\nHost j\n HostName ${GATE}\n User deploy`, reaches: 'root@staging:22', fast: true },
  'two jumps': { host: '10.0.2.2', config: `Host 10.0.2.2\n ProxyJump ${BASTION},${TWIN}:2222`, reaches: 'root@private:22', fast: true },
  'a jump host with a jump': { host: '10.0.2.2', config: `Host 10.0.2.2\n ProxyJump ${TWIN}\nHost ${TWIN}\n ProxyJump ${BASTION}`, reaches: 'root@private:22', fast: true },
  'a jump host that needs OpenSSH': { host: TWIN, config: `Host 10.*\n ProxyJump ${GATE}\nHost ${GATE}\n Compression yes`, reaches: 'root@staging:22', fast: false },
  'a jump through itself': { config: `ProxyJump ${PUBLIC}`, refused: /jumphost loop/ },
  'a jump host refuses the key': { host: TWIN, config: `Host 10.*\n ProxyJump ${at('stranger')}`, refused: /unreachable: .*the jump host 127.0.0.20: it accepted no key for root/ },
  'a jump host forbids forwarding': { host: TWIN, config: `Host 10.*\n ProxyJump ${at('closed')}`, refused: /unreachable: .*the jump host 127.0.0.18 forbids forwarding/ },
  'nothing listens behind the jump host': { host: TWIN, config: `Host 10.*\n ProxyJump ${GATE}\n Port 1`, refused: /the jump host \S+ cannot reach it: Connection refused/ },
  'a ProxyCommand fails': { config: 'ProxyCommand sh -c "echo token expired >&2"', refused: /its ProxyCommand failed: token expired/ },
  'a slow ProxyCommand within ConnectTimeout': { host: TWIN, config: `Host 10.*\n ProxyCommand sh -c "sleep 2.7; exec ssh -W %h:%p ${GATE}"`, options: ['-o', 'ConnectTimeout=30'], flags: ['--connect-timeout', '1'], reaches: 'root@staging:22' },
  'a slow ProxyCommand past ConnectTimeout': { config: 'ConnectTimeout 1\nProxyCommand sleep 8', refused: /timed out/ },
  'no session is allowed': { host: at('sessionless'), refused: /unreachable: .*refused to open a session\n1 host/ },

  'IdentitiesOnly and a wrong key': { config: 'IdentityFile ~/wrong\nIdentitiesOnly yes', refused: /it accepted no key for root/, fast: true },
  "-i, and the config's key": { config: 'IdentityFile ~/rsa', options: ['-i', 'wrong'], reaches: 'root@public:22', fast: true },
  'PubkeyAuthentication no': { config: 'PubkeyAuthentication no', refused: /accepted no key/, fast: false },
  'PubkeyAcceptedAlgorithms rules the key out': { config: 'PubkeyAcceptedAlgorithms rsa-sha2-512', refused: /accepted no key/, fast: true },
  'RequiredRSASize rules the key out': { config: 'IdentityFile ~/rsa\nRequiredRSASize 4096', refused: /accepted no key/, fast: true },
  "RequiredRSASize rules the host's key out": { host: at('rsa'), config: 'RequiredRSASize 4096', refused: /untrusted: .*RequiredRSASize/, fast: true },
  'a user certificate': { host: at('certified'), config: 'IdentityFile ~/certified', reaches: 'root@certified:22', fast: false },
  'a server with only rsa-sha2-512': { host: at('sha512'), config: 'IdentityFile ~/rsa', reaches: 'root@sha512:22', fast: true },
  'a server with only rsa-sha2-256': { host: at('sha256'), config: 'IdentityFile ~/rsa\nPubkeyAcceptedAlgorithms -rsa-sha2-512', reaches: 'root@sha256:22', fast: true },
  'a server with only SHA-1': { host: at('sha1'), config: 'IdentityFile ~/rsa', refused: /accepted no key/ },
  'SHA-1, allowed': { host: at('sha1'), config: 'IdentityFile ~/rsa\nPubkeyAcceptedAlgorithms ssh-rsa', reaches: 'root@sha1:22' },
  'a post-quantum server': { host: at('quantum'), reaches: 'root@quantum:22', fast: false },
  'a post-quantum server behind a jump host': { host: at('quantum'), config: `Host ${at('quantum')}\n ProxyJump ${at('rsa')}`, reaches: 'root@quantum:22', fast: false },
  'an old cipher': { host: at('cbc'), refused: /no matching cipher/ },
  'an old cipher, allowed': { host: at('cbc'), config: 'Ciphers +aes128-cbc', reaches: 'root@cbc:22', fast: false },
  'HostKeyAlgorithms rules the host out': { config: 'HostKeyAlgorithms ecdsa-sha2-nistp256', refused: /no matching host key type/ },

  'known, strict': { known: `${PUBLIC} {public}`, config: 'StrictHostKeyChecking yes', reaches: 'root@public:22', fast: true },
  'known to the system, strict': { files: { system: `${PUBLIC} {public}` }, config: 'StrictHostKeyChecking yes\nGlobalKnownHostsFile ~/system', reaches: 'root@public:22', fast: true },
  'known without its port, strict': { known: `${PUBLIC} {public}`, config: 'StrictHostKeyChecking yes\nPort 2222', reaches: 'root@public:2222', fast: true },
  'unknown, strict': { config: 'StrictHostKeyChecking yes', refused: /untrusted: .*StrictHostKeyChecking/, fast: true },
  'unknown, and ask is spelled out': { config: 'StrictHostKeyChecking ask', refused: /untrusted: .*StrictHostKeyChecking/ },
  'an unknown jump host, strict': { host: TWIN, config: `Host 10.*\n ProxyJump ${GATE}\nHost ${GATE}\n StrictHostKeyChecking yes`, refused: /untrusted: .*the jump host/ },
  'known under another key': { known: `other,${PUBLIC} {gate}`, refused: /untrusted: .*not the one at \S+known_hosts:1/, fast: true },
  'known under another key, hashed': { known: `[${PUBLIC}]:2222 {gate}`, isHashed: true, config: 'Port 2222', refused: /untrusted/, fast: true },
  'known under a key of another kind': { known: `${PUBLIC} {rsa}`, refused: /untrusted/ },
  'known under another key, by a pattern': { known: '203.0.113.* {gate}', refused: /untrusted/ },
  'left out of that pattern': { known: `203.0.113.*,!${PUBLIC} {gate}`, reaches: 'root@public:22' },
  'another key on another port': { known: `${PUBLIC} {gate}`, config: 'Port 2222', reaches: 'root@public:2222' },
  'another key under its HostKeyAlias': { known: 'nick {gate}', config: 'HostKeyAlias nick', refused: /untrusted/, fast: true },
  'another key in a file named by a token': { files: { [`keys/${PUBLIC}`]: `${PUBLIC} {gate}` }, config: 'UserKnownHostsFile ~/keys/%h', refused: /untrusted/ },
  'another key, and no checking': { known: `${PUBLIC} {gate}`, config: 'StrictHostKeyChecking no', reaches: 'root@public:22', fast: true },
  'another key from KnownHostsCommand': { files: { told: `${PUBLIC} {gate}` }, config: 'KnownHostsCommand /bin/cat %d/told', refused: /untrusted/, fast: false },
  'a jump host known under another key': { host: TWIN, known: `${GATE} {public}`, config: `Host 10.*\n ProxyJump ${GATE}`, refused: /untrusted: .*the jump host/ },
  'a certificate, strict': { host: at('signed'), known: '@cert-authority 127.0.0.* {ca}', config: 'StrictHostKeyChecking yes', reaches: 'root@signed:22', fast: false },
  'a certificate on another port, strict': { host: at('signed'), known: '@cert-authority 127.0.0.* {ca}', config: 'StrictHostKeyChecking yes\nPort 2222', reaches: 'root@signed:2222' },
  'a certificate for another name, strict': { host: at('signed'), known: '@cert-authority * {ca}', config: 'StrictHostKeyChecking yes\nHostKeyAlias nick', refused: /untrusted/ },
  'an authority for other hosts, strict': { host: at('signed'), known: '@cert-authority *.example.com {ca}', config: 'StrictHostKeyChecking yes', refused: /untrusted/ },
  'a revoked key': { known: `${PUBLIC} {public}\n@revoked * {public}`, refused: /untrusted: .*revoked/ },
  'a revoked authority': { host: at('signed'), known: '@cert-authority * {ca}\n@revoked * {ca}', refused: /untrusted: .*revoked/ },
  'RevokedHostKeys': { files: { revoked: '{public}' }, config: 'RevokedHostKeys FOLDER/home/revoked', refused: /untrusted: .*revoked/, fast: false },

  'differs: a new host, and no policy': { config: '', isBare: true, reaches: 'root@public:22', theirs: 'refused' },
  'differs: an ambient bastion': { host: TWIN, env: AMBIENT, reaches: 'root@private:22', theirs: 'refused' },
  'differs: revoked under another name': { known: '@revoked elsewhere {public}', refused: /revoked/, theirs: 'root@public:22' },
  'differs: revoked, and no checking': { known: '@revoked * {public}', config: 'StrictHostKeyChecking no', refused: /revoked/, theirs: 'root@public:22' },
  'differs: --bastion contradicts': { host: TWIN, flags: ['--bastion', BASTION], config: `Host 10.*\n ProxyJump ${GATE}`, refused: /--bastion \S+ contradicts the ProxyJump/, theirs: 'root@staging:22' },
  '--bastion agrees': { host: TWIN, flags: ['--bastion', GATE], config: `Host 10.*\n ProxyJump j\nHost j\n HostName ${GATE}`, reaches: 'root@staging:22' },

  'ansible: the ssh spellings win': { ini: `h ansible_host=${GATE} ansible_ssh_host=${PUBLIC} ansible_user=root ansible_ssh_user=deploy ansible_port=22 ansible_ssh_port=2222`, reaches: 'deploy@public:2222', fast: true },
  'ansible: group priority': { ini: `[a]\nh\n[b]\nh\n[a:vars]\nansible_group_priority=9\nansible_host=${PUBLIC}\n[b:vars]\nansible_host=${GATE}`, reaches: 'root@public:22' },
  'ansible: a jump in the common arguments': { env: AMBIENT, ini: `h ansible_host=${TWIN} ansible_ssh_common_args='-o ProxyJump=root@${GATE}'`, reaches: 'root@staging:22', fast: true },
  'ansible: ssh_args win, and extra arguments lose': { ini: `h ansible_host=${PUBLIC} ansible_user=root ansible_port=22 ansible_ssh_args='-l deploy -o ControlMaster=no' ansible_ssh_extra_args='-p 2222'`, reaches: 'deploy@public:22' },
  'ansible: ansible.cfg': { env: AMBIENT, files: { 'ansible.cfg': `[defaults]\nremote_user = deploy\n[ssh_connection]\nssh_args = -J ${GATE}` }, ini: `h ansible_host=${TWIN}`, reaches: 'deploy@staging:22' },
  'ansible: a trusted ProxyCommand': { env: AMBIENT, flags: ['--allow-inventory-commands'], ini: `h ansible_host=${TWIN} ansible_ssh_common_args='-o ProxyCommand="ssh -W %h:%p -q ${GATE}"'`, reaches: 'root@staging:22' },
  'ansible: strict checking': { ini: `h ansible_host=${PUBLIC} ansible_ssh_extra_args='-o StrictHostKeyChecking=yes'`, refused: /untrusted/ },
  'ansible: no checking': { config: 'StrictHostKeyChecking yes', ini: `h ansible_host=${PUBLIC} ansible_host_key_checking=false`, reaches: 'root@public:22' },
  'ansible differs: an untrusted ProxyCommand': { env: AMBIENT, ini: `h ansible_host=${TWIN} ansible_ssh_common_args='-o ProxyCommand="ssh -W %h:%p ${GATE}"'`, refused: /in ansible_ssh_common_args, ProxyCommand .*--allow-inventory-commands/, theirs: 'root@staging:22' },
  'ansible differs: a template': { env: AMBIENT, ini: `h ansible_host=${TWIN} gate=${GATE} ansible_ssh_common_args='-J {{ gate }}'`, refused: /in ansible_ssh_common_args, it is a template/, theirs: 'root@staging:22' },
};

test(
  'sssh agrees with ssh and Ansible on which host, which user and whom to trust',
  [...SSH_NEEDS, 'ansible'],
  async (t) => {
    const lab = await setUp(t);
    const wanted = Object.entries(SETUPS).filter(([name]) => new RegExp(process.env.SETUP ?? '').test(name));
    for (const [name, setup] of wanted) await t.test(name, () => tryEachWay(setup, lab));
  },
);

async function tryEachWay(setup, { user, fillIn }) {
  const { host = PUBLIC, ini, options = [], flags = [], reaches = 'refused', theirs = reaches } = setup;
  const env = { ...user.env, LC_ALL: 'C.UTF-8', ANSIBLE_SSH_CONTROL_PATH: 'none', ...setup.env };
  const plain = (command, moreEnv = {}) =>
    run(command, { cwd: user.home, env: { ...env, ...moreEnv }, detached: true });
  await lay(setup, user, fillIn);
  user.write('hosts', ini ? (await plain(['ansible-inventory', '-i', 'ini', '--list', '--export'])).stdout : host);

  const peer = await plain(
    ini ? ['ansible', '-i', 'ini', 'h', '-m', 'raw', '-a', WHO] : ['ssh', ...options, host, WHO],
  );
  assert.equal(outcomeOf(peer), theirs, peer.stdout + peer.stderr);

  // sssh pins keys under $HOME, and ssh reads the account's home. So these can run at once, each with nothing pinned.
  await lay(setup, user, fillIn);
  const sssh = (command, ...args) =>
    plain(ssshCommand('--inventory', 'hosts', command, ...flags, ...options, ...args), { HOME: homeLike(user.home) });
  const exec = (transport) => sssh('exec', '--debug', '--transport', transport, '--all', '--', WHO);
  const [connected, ssh2, openssh] = await Promise.all([
    sssh('connect', ini ? 'h' : host, WHO),
    exec('ssh2'),
    exec('openssh'),
  ]);
  assert.equal(outcomeOf(connected), reaches, `connect: ${connected.stderr}`);
  for (const [transport, result] of Object.entries({ ssh2, openssh })) {
    const { status, stderr } = result;
    assert.deepEqual([outcomeOf(result), status === 0], [reaches, !setup.refused], `${transport}: ${stderr}`);
    assert.match(stderr, setup.refused ?? /1 ok/, `${transport}: ${stderr}`);
    assert.doesNotMatch(stderr, /resource fault|internal error|may still be running/);
  }
  if (setup.fast !== undefined) assert.equal(!/using OpenSSH/.test(ssh2.stderr), setup.fast, ssh2.stderr);
  for (const file of Object.keys(setup.files ?? {})) rmSync(join(user.home, file));
}

function outcomeOf({ stdout }) {
  return /<(\w+@\w+:\d+)>/.exec(stdout)?.[1] ?? 'refused';
}

/** Another folder with the same files. */
function homeLike(home) {
  const folder = scratchFolder();
  for (const name of readdirSync(home)) symlinkSync(join(home, name), join(folder, name));
  return folder;
}

async function setUp(t) {
  const hosts = await startSshHosts(t);
  const { folder, home } = hosts;
  hosts.installKey('.ssh/id_ed25519');
  const [ca, rsa, certified] = [join(folder, 'ca'), join(home, 'rsa'), join(home, 'certified')];
  await Promise.all([ca, certified, join(home, 'wrong'), join(folder, 'signed.ed25519')].map((path) => makeKey(path)));
  await makeKey(rsa, '-t', 'rsa', '-b', '2048');
  for (const suffix of ['', '.pub']) copyFileSync(rsa + suffix, join(folder, `rsa.rsa${suffix}`));
  await mustRun(['ssh-keygen', '-s', ca, '-I', 'user', '-n', 'root', `${certified}.pub`]);
  await mustRun(['ssh-keygen', '-s', ca, '-I', 'host', '-h', '-n', at('signed'), join(folder, 'signed.ed25519.pub')]);
  await hosts.addSecondSite();
  for (const [name, options] of Object.entries(SPECIAL)) {
    const config = name === 'signed' ? 'HostCertificate FOLDER/signed.ed25519-cert.pub' : (options.config ?? '');
    await hosts.boot(name, { ...options, config: config.replace('FOLDER', folder), keepsKeys: true });
  }
  for (const name of ['public', 'sha512', 'sha256', 'sha1']) hosts.accept(name, hosts.key, rsa);
  const keyOf = (name) => (name === 'ca' ? publicKey(ca) : hosts.hostKey(name, name === 'rsa' ? 'rsa' : 'ed25519'));
  const fillIn = (text) => `${text.replace(/(?<!\{)\{(\w+)\}/g, (_, name) => keyOf(name)).replace('FOLDER', folder)}\n`;
  return { user: ssshUser(t, {}, { home }), fillIn };
}

/** Each way starts from the same files. */
async function lay({ config = '', known = '', files = {}, ini = '', isHashed, isBare }, user, fillIn) {
  user.write('.ssh/config', fillIn(isBare ? config : `${config}\nHost *\n StrictHostKeyChecking accept-new`));
  const knownHosts = user.write('.ssh/known_hosts', fillIn(known));
  for (const [name, text] of Object.entries({ ...files, ini })) user.write(name, fillIn(text));
  if (!isHashed) return;
  await mustRun(['ssh-keygen', '-H', '-f', knownHosts]);
  assert.match(readFileSync(knownHosts, 'utf8'), /^\|1\|/);
}
