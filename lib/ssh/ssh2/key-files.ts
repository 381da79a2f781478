import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import ssh2, { type ParsedKey } from 'ssh2';
import { UsageError } from '../../diag/errors.ts';
import { runTool } from '../../proc/child.ts';
import { NeedsOpenSsh } from '../transport.ts';

export interface KeyFile {
  path: string;
  /** Set if it can sign as it is. */
  privateKey?: ParsedKey;
  /** The agent's copy of the same key. */
  inAgent?: ParsedKey;
  /** It needs a passphrase. */
  isLocked: boolean;
  /** Other users can read it, so it is not used. */
  isExposed: boolean;
}

/** Those that exist. Throws if one of `chosenFiles` is exposed, since passing over it would only puzzle. */
export async function readKeyFiles(
  paths: string[],
  agentKeys: ParsedKey[],
  chosenFiles: string[],
): Promise<KeyFile[] | NeedsOpenSsh> {
  const files: KeyFile[] = [];
  for (const path of paths.filter((one) => existsSync(one))) {
    const file = await readKeyFile(path, agentKeys);
    if (file instanceof NeedsOpenSsh) return file;
    if (file.isExposed && !file.inAgent && chosenFiles.includes(path))
      throw new UsageError(`other users can read the key ${path}; run chmod 600 on it`);
    files.push(file);
  }
  return files;
}

async function readKeyFile(path: string, agentKeys: ParsedKey[]): Promise<KeyFile | NeedsOpenSsh> {
  if (existsSync(`${path}-cert.pub`)) return new NeedsOpenSsh(`${path} has a certificate`);
  const text = await readFile(path).catch(() => undefined);
  if (!text) return new NeedsOpenSsh(`${path} cannot be read`);
  const agentsCopy = (print: string | undefined) => agentKeys.find((held) => fingerprintOf(held) === print);
  const key = ssh2.utils.parseKey(text);
  if (key instanceof Error) {
    if (!/passphrase/i.test(key.message)) return new NeedsOpenSsh(`${path} is in a form that only OpenSSH reads`);
    return { path, inAgent: agentsCopy(await fingerprintOfFile(path)), isLocked: true, isExposed: false };
  }
  const isExposed = key.isPrivateKey() && (await isReadableByOthers(path));
  const privateKey = key.isPrivateKey() && !isExposed ? key : undefined;
  return { path, privateKey, inAgent: agentsCopy(fingerprintOf(key)), isLocked: false, isExposed };
}

/** OpenSSH passes over such a key (`sshkey_perm_ok` in authfile.c). */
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
