import { appendFileSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, Failure } from '../../diag/errors.ts';
import { faultPoint } from '../../diag/faults.ts';
import { makePrivateFolderSync, replaceFile } from '../../sys/files.ts';
import type { Login } from '../login.ts';
import { type HostKey, includesKey, KnownHosts, namesHost, parseLine } from './known-hosts.ts';

const HEADER =
  '# sssh host keys, version 1: OpenSSH known_hosts lines, named by server id. Remove one with sssh forget.\n';
const SIDE_HEADER = '# sssh host keys for OpenSSH, version 1. sssh writes this file anew; do not edit it.\n';
const beforeAccess = faultPoint('pins.access', ['EACCES', 'ENOSPC']);

export type Pinned = Pick<Login, 'pin'> & { hop: Pick<Login['hop'], 'pin' | 'formerPinGlob'> };

/**
 * The pins, in a file that OpenSSH reads and appends to as well. Where OpenSSH must know a server by its
 * real name, as for a certificate, it is given a side file for that one pin, and appends there.
 */
export class Pins {
  readonly path: string;
  #text = '';
  #known = new KnownHosts();
  #size = -1;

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

  /** Sees lines that another process has added meanwhile. */
  get known(): KnownHosts {
    this.#guard('read', () => {
      if (statSync(this.path, { throwIfNoEntry: false })?.size === this.#size) return;
      this.#text = readIfPresent(this.path);
      this.#size = this.#text.length;
      this.#known = new KnownHosts(this.#text, this.path);
    });
    return this.#known;
  }

  /**
   * A server's pinned keys. Those in its side file, under a former name, or in `otherFiles` are first copied to its
   * pin. A damaged line still counts, and then no key matches.
   */
  adopt(server: Pinned, otherFiles: KnownHosts[]): HostKey[] {
    const pinned = this.known.keysOf(server.pin);
    if (pinned.length > 0) return pinned;
    const found = this.#keysElsewhere(server);
    const keys = found.length > 0 ? found : otherFiles.flatMap((file) => file.keysNamed(server.hop.pin));
    for (const key of keys) if (!includesKey(this.known.keysNamed(server.pin), key)) this.add(server.pin, key);
    return keys;
  }

  add(pin: string, { type, base64 }: HostKey): void {
    const line = `${/(^|\n)$/.test(this.#text.slice(-1)) ? '' : '\n'}${pin} ${type} ${base64}\n`;
    this.#guard('write', () => appendFileSync(this.path, line, { mode: 0o600 }));
    this.#size += line.length;
    this.#text += line;
    this.#known.add({ marker: '', hosts: pin, type, base64, origin: this.path });
  }

  /** Pins what OpenSSH has recorded in a file of its own, unless another login has pinned a key meanwhile. */
  addFrom(path: string, pin: string): void {
    const [key] = this.#guard('read', () => readIfPresent(path))
      .split('\n')
      .flatMap((line) => parseLine(line) ?? []);
    if (key && this.known.keysOf(pin).length === 0) this.add(pin, key);
  }

  /** Returns its path. */
  writeSideFile(name: string, lines: string[]): string {
    const path = this.#sidePath(name);
    const text = SIDE_HEADER + lines.map((line) => `${line}\n`).join('');
    this.#guard('write', () => {
      if (readIfPresent(path) === text) return;
      makePrivateFolderSync(dirname(path));
      writeFileSync(`${path}.${process.pid}.tmp`, text, { mode: 0o600 });
      renameSync(`${path}.${process.pid}.tmp`, path);
    });
    return path;
  }

  /** False if there was no such pin. */
  async forget(server: Pinned): Promise<boolean> {
    const { pin, hop } = server;
    if (this.known.keysOf(pin).length + this.#keysElsewhere(server).length === 0) return false;
    const kept = this.#text.split('\n').filter((line) => {
      const known = parseLine(line);
      return known?.marker !== '' || ![pin, hop.pin].some((name) => namesHost(known.hosts, name));
    });
    // What the glob finds may be another inventory's, so it stays, and only stops counting for this server.
    if (hop.formerPinGlob && !kept.includes(forgottenMark(pin))) kept.splice(1, 0, forgottenMark(pin));
    await replaceFile(this.path, Buffer.from(kept.join('\n'), 'latin1'), { inPlace: true });
    this.#guard('write', () => rmSync(this.#sidePath(pin), { force: true }));
    this.#size = -1;
    return true;
  }

  #keysElsewhere({ pin, hop }: Pinned): HostKey[] {
    const sideLines = this.#guard('read', () => readIfPresent(this.#sidePath(pin))).split('\n');
    const inSideFile = sideLines.flatMap((line) => parseLine(line) ?? []).filter(({ marker }) => marker === '');
    if (inSideFile.length > 0) return inSideFile;
    const former = this.#known.keysOf(hop.pin);
    if (former.length > 0 || !hop.formerPinGlob || this.#text.includes(`${forgottenMark(pin)}\n`)) return former;
    return this.#known.keysNamedLike(hop.formerPinGlob);
  }

  #sidePath(name: string): string {
    return join(`${this.path}.d`, encodeURIComponent(name));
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

function forgottenMark(pin: string): string {
  return `# forgotten: ${pin}`;
}

function readIfPresent(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return '';
    throw error;
  }
}
