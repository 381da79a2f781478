import type { Settings } from '../config/settings.ts';

/** By the name of ssh's setting; the quickest first. */
const SSH2_ALGORITHMS = {
  kex: [
    'kexalgorithms',
    'curve25519-sha256 curve25519-sha256@libssh.org ecdh-sha2-nistp256 ecdh-sha2-nistp384 ecdh-sha2-nistp521 diffie-hellman-group14-sha256 diffie-hellman-group16-sha512 diffie-hellman-group-exchange-sha256 diffie-hellman-group14-sha1',
  ],
  cipher: [
    'ciphers',
    'aes128-gcm@openssh.com aes256-gcm@openssh.com aes128-ctr aes192-ctr aes256-ctr chacha20-poly1305@openssh.com',
  ],
  hmac: ['macs', 'hmac-sha2-256-etm@openssh.com hmac-sha2-512-etm@openssh.com hmac-sha2-256 hmac-sha2-512 hmac-sha1'],
  serverHostKey: [
    'hostkeyalgorithms',
    'ssh-ed25519 ecdsa-sha2-nistp256 ecdsa-sha2-nistp384 ecdsa-sha2-nistp521 rsa-sha2-512 rsa-sha2-256 ssh-rsa',
  ],
} as const;

export type AlgorithmLists = Record<keyof typeof SSH2_ALGORITHMS, string[]>;

/** Those that both ssh2 has and the settings allow. */
export function allowedAlgorithms(settings: Settings): AlgorithmLists {
  const entries = Object.entries(SSH2_ALGORITHMS).map(([kind, [setting, text]]) => {
    const [allowed, supported] = [settings.list(setting), text.split(' ')];
    // Host keys always go in ssh's order, so that both transports pin the same one.
    const keepsOrder = settings.isChosen(setting) || kind === 'serverHostKey';
    const [order, others] = keepsOrder ? [allowed, supported] : [supported, allowed];
    return [kind, order.filter((name) => others.includes(name))];
  });
  return Object.fromEntries(entries);
}

/** Before 8.5 the setting had another name (OpenSSH's release notes). */
export function signatureAlgorithms(settings: Settings): string[] {
  return [...settings.list('pubkeyacceptedalgorithms'), ...settings.list('pubkeyacceptedkeytypes')];
}

/** RHEL had it first, under its own name. Before either, ssh wanted 1024 bits (RequiredRSASize in ssh_config(5)). */
export function isLongEnough(publicKey: Buffer, settings: Settings): boolean {
  // string "ssh-rsa", mpint e, mpint n (RFC 4253, 6.6)
  if (publicKey.toString('latin1', 0, 11) !== '\0\0\0\x07ssh-rsa') return true;
  const modulus = publicKey.subarray(11 + 4 + publicKey.readUInt32BE(11) + 4);
  const bits = BigInt(`0x0${modulus.toString('hex')}`).toString(2).length;
  return bits >= Number(settings.get('requiredrsasize') || settings.get('rsaminsize') || 1024);
}
