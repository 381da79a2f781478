import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import ssh2, { type ParsedKey } from 'ssh2';
import { askSecret } from '../../cli/prompt.ts';
import { UsageError } from '../../diag/errors.ts';
import { runTool } from '../../proc/child.ts';
import { Slots } from '../../sys/slots.ts';
import { printable } from '../../text/printable.ts';
import { listAgentKeys, OneKeyAgent } from './agent.ts';

export type Credential = { type: 'publickey'; key: ParsedKey } | { type: 'agent'; agent: OneKeyAgent };

export interface WantedKeys {
  files: string[];
  /** The files are ssh's usual names, which the user did not choose. */
  areDefaults: boolean;
  onlyFiles: boolean;
  agentSocket: string | undefined;
}

const PASSPHRASE_TRIES = 3;

/** Reads each key, and asks for each passphrase, once for a whole run. */
export class Keyring {
  readonly #gathered = new Map<string, Promise<Credential[] | string>>();
  readonly #unlocked = new Map<string, Promise<ParsedKey | undefined>>();
  readonly #terminal = new Slots('passphrase prompt', 1);

  /** What to offer, in order; or why only OpenSSH can use these keys. */
  credentials(wanted: WantedKeys): Promise<Credential[] | string> {
    const name = JSON.stringify(wanted);
    const gathering = this.#gathered.get(name) ?? this.#gather(wanted);
    this.#gathered.set(name, gathering);
    return gathering;
  }

  async #gather({ files, areDefaults, onlyFiles, agentSocket = '' }: WantedKeys): Promise<Credential[] | string> {
    const agent = agentSocket ? await listAgentKeys(agentSocket) : { keys: [], hasOthers: false };
    if (agent.hasOthers && !onlyFiles) return 'the agent holds a certificate or a hardware key';
    const viaAgent = (key: ParsedKey): Credential => ({ type: 'agent', agent: new OneKeyAgent(agentSocket, key) });
    const spare = new Set(agent.keys);
    const credentials: Credential[] = [];
    const locked: string[] = [];
    for (const file of files.filter((path) => existsSync(path))) {
      if (existsSync(`${file}-cert.pub`)) return `${file} has a certificate`;
      const text = await readFile(file).catch(() => undefined);
      if (!text) return `${file} cannot be read`;
      const key = ssh2.utils.parseKey(text);
      const isLocked = key instanceof Error && /passphrase/i.test(key.message);
      if (key instanceof Error && !isLocked) return `${file} is in a form that only OpenSSH reads`;
      const print = key instanceof Error ? await fingerprintOfFile(file) : fingerprintOf(key);
      const held = agent.keys.find((candidate) => fingerprintOf(candidate) === print);
      if (held) spare.delete(held);
      if (!(key instanceof Error) && key.isPrivateKey())
        credentials.push({ type: 'publickey', key: await ifPrivate(file, key) });
      else if (held) credentials.push(viaAgent(held));
      else if (isLocked) locked.push(file);
    }
    if (!onlyFiles) credentials.push(...[...spare].map(viaAgent));
    for (const file of areDefaults && credentials.length > 0 ? [] : locked) {
      const key = await this.#unlock(file);
      if (key) credentials.unshift({ type: 'publickey', key });
      else if (credentials.length === 0)
        throw new UsageError(`${file} needs its passphrase; run at a terminal, or first: ssh-add ${file}`);
    }
    return credentials;
  }

  #unlock(file: string): Promise<ParsedKey | undefined> {
    const ask = async () => {
      for (let tries = 0; tries < PASSPHRASE_TRIES; tries++) {
        const passphrase = await askSecret(`Passphrase for ${printable(file)}`);
        if (!passphrase) break;
        const key = ssh2.utils.parseKey(await readFile(file), passphrase);
        if (!(key instanceof Error)) return key;
      }
      return undefined;
    };
    const unlocking = this.#unlocked.get(file) ?? this.#terminal.run(ask);
    this.#unlocked.set(file, unlocking);
    return unlocking;
  }
}

/** As OpenSSH does, so that both transports accept the same keys. */
async function ifPrivate(file: string, key: ParsedKey): Promise<ParsedKey> {
  const { uid, mode } = await stat(file);
  if (uid === process.getuid?.() && mode & 0o077)
    throw new UsageError(`other users can read the key ${file}; run chmod 600 on it`);
  return key;
}

function fingerprintOf(key: ParsedKey): string {
  return `SHA256:${createHash('sha256').update(key.getPublicSSH()).digest('base64').replace(/=+$/, '')}`;
}

// The public half of an encrypted key is in the clear, or in its .pub file.
async function fingerprintOfFile(file: string): Promise<string | undefined> {
  const { stdout } = await runTool('ssh-keygen', ['-l', '-E', 'sha256', '-f', file], { deadlineMs: 5000 });
  return stdout.split(' ')[1];
}
