import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import ssh2, { type ParsedKey } from 'ssh2';
import { UsageError } from '../../diag/errors.ts';
import { runTool } from '../../proc/child.ts';
import { remembered } from '../../text/remembered.ts';
import { askPerson } from '../asking/person.ts';
import { listAgentKeys } from './agent.ts';

/** A private key, or a public one with the agent that signs for it. */
export interface Credential {
  key: ParsedKey;
  agentSocket?: string;
}

export interface WantedKeys {
  files: string[];
  /** Those of them that were named for this login, and are worth a passphrase even if there are other keys. */
  chosenFiles: string[];
  onlyFiles: boolean;
  agentSocket: string | undefined;
  mayAsk: boolean;
  mayUseKeychain: boolean;
}

const PASSPHRASE_TRIES = 3;

/** Reads each key, and asks for each passphrase, once for a whole run. */
export class Keyring {
  readonly #gathered = new Map<string, Promise<Credential[] | string>>();
  readonly #unlocked = new Map<string, Promise<ParsedKey | undefined>>();
  readonly #stop: AbortSignal;

  constructor(stop: AbortSignal) {
    this.#stop = stop;
  }

  /** What to offer, in order; or why only OpenSSH can use these keys. */
  credentials(wanted: WantedKeys): Promise<Credential[] | string> {
    return remembered(this.#gathered, JSON.stringify(wanted), () => this.#gather(wanted));
  }

  async #gather({
    files,
    chosenFiles,
    onlyFiles,
    agentSocket = '',
    mayAsk,
    mayUseKeychain,
  }: WantedKeys): Promise<Credential[] | string> {
    const agent = agentSocket ? await listAgentKeys(agentSocket) : { keys: [], hasOthers: false };
    if (agent.hasOthers && !onlyFiles) return 'the agent holds a certificate or a hardware key';
    const viaAgent = (key: ParsedKey): Credential => ({ key, agentSocket });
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
      const isPrivate = !(key instanceof Error) && key.isPrivateKey();
      const isExposed = isPrivate && (await isReadableByOthers(file));
      if (isExposed && !held && chosenFiles.includes(file))
        throw new UsageError(`other users can read the key ${file}; run chmod 600 on it`);
      if (isPrivate && !isExposed) credentials.push({ key });
      else if (held) credentials.push(viaAgent(held));
      else if (isLocked) locked.push(file);
    }
    if (mayUseKeychain && locked.length > 0) return `the keychain may hold the passphrase of ${locked[0]}`;
    if (!onlyFiles) credentials.push(...[...spare].map(viaAgent));
    for (const file of credentials.length > 0 ? locked.filter((path) => chosenFiles.includes(path)) : locked) {
      const key = mayAsk ? await this.#unlock(file) : undefined;
      if (key) credentials.unshift({ key });
      else if (credentials.length === 0)
        throw new UsageError(`${file} needs its passphrase; run at a terminal, or first: ssh-add ${file}`);
    }
    return credentials;
  }

  #unlock(file: string): Promise<ParsedKey | undefined> {
    const ask = async () => {
      for (let tries = 0; tries < PASSPHRASE_TRIES; tries++) {
        const passphrase = await askPerson(`Passphrase for ${file}`, this.#stop);
        if (!passphrase) break;
        const key = ssh2.utils.parseKey(await readFile(file), passphrase);
        if (!(key instanceof Error)) return key;
      }
      return undefined;
    };
    return remembered(this.#unlocked, file, ask);
  }
}

/** OpenSSH passes over such a key. */
async function isReadableByOthers(file: string): Promise<boolean> {
  const { uid, mode } = await stat(file);
  return uid === process.getuid?.() && (mode & 0o077) !== 0;
}

function fingerprintOf(key: ParsedKey): string {
  return `SHA256:${createHash('sha256').update(key.getPublicSSH()).digest('base64').replace(/=+$/, '')}`;
}

// The public half of an encrypted key is in the clear, or in its .pub file.
async function fingerprintOfFile(file: string): Promise<string | undefined> {
  const { stdout } = await runTool('ssh-keygen', ['-l', '-E', 'sha256', '-f', file], { deadlineMs: 5000 });
  return stdout.split(' ')[1];
}
