import { readFile } from 'node:fs/promises';
import ssh2, { type ParsedKey } from 'ssh2';
import { UsageError } from '../../diag/errors.ts';
import { remembered } from '../../text/remembered.ts';
import { askPerson } from '../asking/person.ts';
import { NeedsOpenSsh } from '../transport.ts';
import { listAgentKeys } from './agent.ts';
import { readKeyFiles } from './key-files.ts';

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
  readonly #gathered = new Map<string, Promise<Credential[] | NeedsOpenSsh>>();
  readonly #unlocked = new Map<string, Promise<ParsedKey | undefined>>();
  readonly #stop: AbortSignal;

  constructor(stop: AbortSignal) {
    this.#stop = stop;
  }

  /** What to offer, in order; or why only OpenSSH can use these keys. */
  credentials(wanted: WantedKeys): Promise<Credential[] | NeedsOpenSsh> {
    return remembered(this.#gathered, JSON.stringify(wanted), () => this.#gather(wanted));
  }

  async #gather(wanted: WantedKeys): Promise<Credential[] | NeedsOpenSsh> {
    const { files, onlyFiles, agentSocket = '' } = wanted;
    const agent = agentSocket ? await listAgentKeys(agentSocket) : { keys: [], hasOthers: false };
    if (agent.hasOthers && !onlyFiles) return new NeedsOpenSsh('the agent holds a certificate or a hardware key');
    const keyFiles = await readKeyFiles(files, agent.keys, wanted.chosenFiles);
    if (keyFiles instanceof NeedsOpenSsh) return keyFiles;

    const locked = keyFiles.filter(({ isLocked, inAgent }) => isLocked && !inAgent).map(({ path }) => path);
    if (wanted.mayUseKeychain && locked.length > 0)
      return new NeedsOpenSsh(`the keychain may hold the passphrase of ${locked[0]}`);
    const viaAgent = (key: ParsedKey): Credential => ({ key, agentSocket });
    const ofFiles = keyFiles.flatMap(({ privateKey, inAgent }) => {
      if (privateKey) return { key: privateKey };
      return inAgent ? viaAgent(inAgent) : [];
    });
    const spare = onlyFiles ? [] : agent.keys.filter((key) => !keyFiles.some(({ inAgent }) => inAgent === key));
    return this.#withUnlocked([...ofFiles, ...spare.map(viaAgent)], locked, wanted);
  }

  /** Where there are keys already, only a chosen file is worth a question. */
  async #withUnlocked(
    ready: Credential[],
    locked: string[],
    { chosenFiles, mayAsk }: WantedKeys,
  ): Promise<Credential[]> {
    const credentials = [...ready];
    for (const file of ready.length > 0 ? locked.filter((path) => chosenFiles.includes(path)) : locked) {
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
