// A user with a password and sudo, in the sandbox's own mount namespace. This machine's /etc is never written.
import { appendFileSync, chmodSync, chownSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, writeInto } from './processes.ts';
import { isSandboxed } from './sandbox.ts';

export const PASSWORD = "it's a pässword";
export const CODE = '314159';

/** Adds `alice`. sshd's keyboard-interactive method asks for CODE, where a server has `UsePAM yes`. */
export async function addAlice(t, { folder, boot }) {
  if (!isSandboxed) throw new Error('only in the sandbox');
  chmodSync(folder, 0o755);
  for (const name of ['bastion', 'public', 'private']) chmodSync(join(folder, `${name}.authorized`), 0o644);
  appendFileSync(join(folder, 'passwd'), 'alice:x:1001:1001::/:/bin/sh\n');
  const hash = (await mustRun(['openssl', 'passwd', '-6', '-stdin'], { input: PASSWORD })).trim();
  writeInto(folder, 'etc/shadow', `root:*:1::::::\nalice:${hash}:19000::::::\n`);
  const checkCode = writeInto(folder, 'check-code', `#!/bin/sh\n[ "$(tr -d '\\0')" = ${CODE} ]\n`, 0o755);
  const rest = 'account required pam_permit.so\nsession required pam_permit.so\n';
  writeInto(folder, 'etc/pam.d/sudo', `auth required pam_unix.so nodelay\n${rest}`, 0o644);
  const codeAuth = `auth [success=ok default=ignore] pam_permit.so\nauth requisite pam_exec.so expose_authtok quiet ${checkCode}\n`;
  writeInto(folder, 'etc/pam.d/sshd', codeAuth + rest, 0o644);
  const sudoLog = join(folder, 'sudo.log');
  const setSudoers = (rules) =>
    writeInto(
      folder,
      'etc/sudoers',
      `Defaults !fqdn,!lecture,!syslog,timestamp_timeout=0,logfile=${sudoLog}\n${rules}\n`,
      0o440,
    );
  setSudoers('');
  const names = 'shadow pam.d sudoers';
  await mustRun(['sh', '-ec', `for name in ${names}; do mount --bind "$0/etc/$name" /etc/$name; done`, folder]);
  t.after(() => mustRun(['sh', '-c', `for name in ${names}; do umount -l /etc/$name; done`]));
  // A server sees only the mounts from before its start.
  await boot('private');
  return { hash, setSudoers, sudoLog: () => (existsSync(sudoLog) ? readFileSync(sudoLog, 'utf8') : '') };
}

/** Adds an account with a home folder of its own. Without `shadow`, the fields that follow its name there, it has only the key. */
export function addAccount({ folder }, name, uid, { shell = '/bin/sh', shadow } = {}) {
  const home = join(folder, `home-${name}`);
  chmodSync(folder, 0o755);
  mkdirSync(home);
  chownSync(home, uid, uid);
  appendFileSync(join(folder, 'passwd'), `${name}:${shadow ? 'x' : '*'}:${uid}:${uid}::${home}:${shell}\n`);
  if (shadow) appendFileSync(join(folder, 'etc/shadow'), `${name}:${shadow}\n`);
  return home;
}

/** PAM's types are spelled out, so that it builds with no headers. */
const ASKS_FOR_CODE = `
struct message { int style; const char *text; };
struct conversation { int (*ask)(int, const struct message **, void **, void *); void *data; };
int pam_get_item(void *, int, const void **);
int pam_sm_setcred(void) { return 0; }
int pam_sm_authenticate(void *pam) {
  const struct conversation *talk; void *answers;
  const struct message question = { 1, "Verification code: " }, *questions = &question;
  pam_get_item(pam, 5, (const void **)&talk);
  talk->ask(1, &questions, &answers, talk->data);
  return 7;
}`;

/** sshd and sudo check passwords and their age for real, and then ask this one user for a code. */
export async function usePasswordStack({ folder }, askedForCode) {
  const module = join(folder, 'pam_code.so');
  await mustRun(['gcc', '-shared', '-fPIC', '-nostdlib', '-o', module, writeInto(folder, 'code.c', ASKS_FOR_CODE)]);
  const stack = [
    'auth required pam_unix.so nodelay',
    `auth [success=1 default=ignore] pam_succeed_if.so quiet user != ${askedForCode}`,
    `auth required ${module}`,
    'auth required pam_permit.so',
    ...['account', 'password'].map((type) => `${type} required pam_unix.so`),
    'session required pam_permit.so',
  ];
  for (const name of ['sshd', 'sudo', 'passwd']) writeInto(folder, `etc/pam.d/${name}`, `${stack.join('\n')}\n`, 0o644);
}

/** Starts a server on loopback, which every account can log in to, and which sees later mounts too. */
export async function bootLocal(hosts, address, options = {}) {
  await hosts.boot(address, { address, ...options });
  chmodSync(join(hosts.folder, `${address}.authorized`), 0o644);
}

/** Variables under which every question gets this answer, and the questions so far. */
export function askpass(user, answer) {
  const asked = user.write('asked', '');
  const script = `#!/bin/sh\nprintf '%s\\n' "$1" >>${asked}\ncat ${user.write('answer', `${answer}\n`)}\n`;
  return {
    env: { SSH_ASKPASS: user.write('askpass', script, 0o700) },
    questions: () => readFileSync(asked, 'utf8').split('\n').filter(Boolean),
  };
}
