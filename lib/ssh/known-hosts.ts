import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { errorCode, Failure } from '../diag/errors.ts';
import { faultPoint } from '../diag/faults.ts';
import { makePrivateFolderSync, replaceFile } from '../sys/files.ts';
import { append } from '../text/collections.ts';

const HEADER =
  '# sssh host keys, version 1: OpenSSH known_hosts lines, named by server id. Remove one with sssh forget.\n';
const beforeAccess = faultPoint('pins.access', ['EACCES', 'ENOSPC']);

export interface PinnedKey {
  type: string;
  base64: string;
}

/** The pins, in a file that OpenSSH reads and appends to as well. */
export class KnownHosts {
  readonly path: string;
  #pins = new Map<string, PinnedKey[]>();
  #size = -1;
  #endsMidLine = false;

  constructor(path: string) {
    this.path = path;
  }

  /** Call before OpenSSH uses the file: if it cannot record a key, it only warns, and would trust any key each time. */
  prepare(): void {
    this.#guard('write', () => {
      makePrivateFolderSync(dirname(this.path));
      const isNew = !statSync(this.path, { throwIfNoEntry: false })?.size;
      writeFileSync(this.path, isNew ? HEADER : '', { flag: 'a', mode: 0o600 });
    });
  }

  /** Sees pins that another process has added meanwhile. */
  keysOf(pin: string): PinnedKey[] {
    this.#guard('read', () => {
      if (statSync(this.path, { throwIfNoEntry: false })?.size !== this.#size) this.#load();
    });
    return this.#pins.get(pin) ?? [];
  }

  add(pin: string, key: PinnedKey): void {
    const line = `${this.#endsMidLine ? '\n' : ''}${pin} ${key.type} ${key.base64}\n`;
    this.#guard('write', () => appendFileSync(this.path, line, { mode: 0o600 }));
    this.#size += line.length;
    this.#endsMidLine = false;
    append(this.#pins, pin, key);
  }

  /** False if there was no such pin. */
  async forget(pin: string): Promise<boolean> {
    const lines = this.#guard('read', () => this.#read().toString()).split('\n');
    const kept = lines.filter((line) => !parseLine(line).names.includes(pin));
    if (kept.length < lines.length) await replaceFile(this.path, kept.join('\n'), { inPlace: true });
    return kept.length < lines.length;
  }

  #load(): void {
    const bytes = this.#read();
    this.#pins = new Map();
    this.#size = bytes.length;
    this.#endsMidLine = bytes.length > 0 && bytes.at(-1) !== 0x0a;
    // A damaged line still counts as a pin, which then no key matches.
    for (const { names, key } of bytes.toString().split('\n').map(parseLine))
      for (const name of names) append(this.#pins, name, key);
  }

  #read(): Buffer {
    try {
      return readFileSync(this.path);
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return Buffer.alloc(0);
      throw error;
    }
  }

  #guard<Result>(verb: string, work: () => Result): Result {
    try {
      beforeAccess();
      return work();
    } catch (error) {
      throw new Failure(`cannot ${verb} the host keys in ${this.path}`, error);
    }
  }
}

function parseLine(line: string): { names: string[]; key: PinnedKey } {
  const [names = '', type = '', base64 = ''] = line.trim().split(/\s+/);
  return { names: /^[^#@]/.test(names) ? names.split(',') : [], key: { type, base64 } };
}
