import { Failure } from '../../diag/errors.ts';
import type { Sudo } from '../asking/sudo.ts';
import { FOR_EVER_MS } from '../login-clock.ts';
import { Listener } from '../running/listener.ts';
import { commandLineFor, Mark } from '../running/script.ts';
import type { RemoteCommand, SessionRequest } from '../transport.ts';

/** Where Debian, RHEL, SUSE, Alpine and Arch, the BSDs and macOS, and a build from source keep it. */
const FOLDERS = '/usr/lib/openssh /usr/libexec/openssh /usr/libexec/ssh /usr/lib/ssh /usr/libexec /usr/local/libexec';
/** The first line of sshd's config that names the program, for a system that keeps it elsewhere. */
const CONFIGURED = `"$(awk 'tolower($1) == "subsystem" && $2 == "sftp" && $3 ~ /^\\// { print $3; exit }' /etc/ssh/sshd_config)"`;

/** Runs OpenSSH's sftp-server under sudo. So a file goes straight to its place, and is never the login user's. */
export class SftpAsRoot {
  readonly request: SessionRequest;
  readonly #sudo: Sudo;
  readonly #starting = new Mark();

  constructor(sudo: Sudo) {
    this.#sudo = sudo;
    const script = [
      `run() { if [ -x "$1" ]; then ${this.#starting.printing}; exec "$1"; fi; }`,
      `for folder in ${FOLDERS}; do run $folder/sftp-server; done`,
      `run ${CONFIGURED}`,
    ].join('; ');
    this.request = { command: commandLineFor(sudo.around(script)) };
  }

  /** Resolves once all that follows on stdout is SFTP. Login scripts and PAM may have printed something before. */
  async start(remote: RemoteCommand, host: string): Promise<void> {
    await this.#sudo.admit(remote, 'stderr', host);
    const hasStarted = await new Listener(remote.stdout).skipTo(this.#starting, FOR_EVER_MS);
    if (!hasStarted) throw new Failure("--sudo needs OpenSSH's sftp-server program there, and found none; install it");
  }
}
