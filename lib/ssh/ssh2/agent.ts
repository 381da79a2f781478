import ssh2, { type IdentityCallback, type ParsedKey, type SignCallback, type SigningRequestOptions } from 'ssh2';
import { runTool } from '../../proc/child.ts';

export interface AgentKeys {
  keys: ParsedKey[];
  /** It holds certificates or hardware keys, which ssh2 cannot use. */
  hasOthers: boolean;
}

/** Through ssh-add, which also lists the kinds of key that ssh2 would pass over in silence. */
export async function listAgentKeys(socket: string): Promise<AgentKeys> {
  const { status, stdout } = await runTool('ssh-add', ['-L'], { deadlineMs: 5000, env: { SSH_AUTH_SOCK: socket } });
  const lines = status === 0 ? stdout.trim().split('\n') : [];
  const keys = lines.flatMap((line) => {
    const key = /^sk-|^\S+-cert-/.test(line) ? undefined : ssh2.utils.parseKey(line);
    return key && !(key instanceof Error) ? [key] : [];
  });
  return { keys, hasOthers: keys.length < lines.length };
}

/** The user's agent, offering one of its keys. */
export class OneKeyAgent extends ssh2.BaseAgent<ParsedKey> {
  readonly #agent: ssh2.OpenSSHAgent;
  readonly #key: ParsedKey;

  constructor(socket: string, key: ParsedKey) {
    super();
    this.#agent = new ssh2.OpenSSHAgent(socket);
    this.#key = key;
  }

  override getIdentities(done: IdentityCallback<ParsedKey>): void {
    done(null, [this.#key]);
  }

  override sign(
    key: ParsedKey,
    data: Buffer,
    options: SigningRequestOptions | SignCallback,
    done?: SignCallback,
  ): void {
    this.#agent.sign(key, data, options as SigningRequestOptions, done);
  }
}
