import ssh2, { type IdentityCallback, type ParsedKey, type SignCallback, type SigningRequestOptions } from 'ssh2';
import type { Settings } from '../config/settings.ts';
import { isLongEnough, signatureAlgorithms } from './algorithms.ts';
import type { Credential } from './keyring.ts';

/** In OpenSSH's order (PubkeyAcceptedAlgorithms in ssh_config(5)). */
const RSA_HASHES: Record<string, string> = { 'rsa-sha2-512': 'sha512', 'rsa-sha2-256': 'sha256', 'ssh-rsa': 'sha1' };

/** Each key that the settings allow. An RSA key comes again, after the others, for each further hash. */
export function offersOf(credentials: Credential[], settings: Settings): Offer[] {
  const allowed = signatureAlgorithms(settings);
  const usable = credentials.filter(({ key }) => isLongEnough(key.getPublicSSH(), settings));
  const ranked = usable.flatMap((credential) => {
    const algorithms = credential.key.type === 'ssh-rsa' ? Object.keys(RSA_HASHES) : [credential.key.type];
    const permitted = algorithms.filter((algorithm) => allowed.includes(algorithm));
    return permitted.map((algorithm, rank) => ({ rank, offer: new Offer(credential, algorithm) }));
  });
  return ranked.sort((a, b) => a.rank - b.rank).map(({ offer }) => offer);
}

/** One key under one signature algorithm. Left to itself, ssh2 would choose an RSA hash whatever the settings say. */
export class Offer extends ssh2.BaseAgent<ParsedKey> {
  readonly credential: Credential;
  /** A server asks for a signature only of a key that it accepts. */
  hasSigned = false;
  readonly #algorithm: string;

  constructor(credential: Credential, algorithm: string) {
    super();
    this.credential = credential;
    this.#algorithm = algorithm;
  }

  override getIdentities(done: IdentityCallback<ParsedKey>): void {
    // ssh2 sends the type as the algorithm's name. For `ssh-rsa` it may still ask for SHA-2, in `sign`.
    done(null, [Object.create(this.credential.key, { type: { value: this.#algorithm } })]);
  }

  override sign(_: ParsedKey, data: Buffer, options: SigningRequestOptions | SignCallback, done?: SignCallback): void {
    const { key, agentSocket } = this.credential;
    const hash = (options as SigningRequestOptions).hash ?? RSA_HASHES[this.#algorithm];
    const finish: SignCallback = (error, signature) => {
      this.hasSigned = !error;
      done?.(error, signature);
    };
    if (agentSocket) {
      new ssh2.OpenSSHAgent(agentSocket).sign(key, data, { hash } as SigningRequestOptions, finish);
      return;
    }
    const signature: Buffer | Error = key.sign(data, hash);
    if (signature instanceof Error) finish(signature);
    else finish(null, signature);
  }
}
