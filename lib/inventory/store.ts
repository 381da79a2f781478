import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { beforeDiskRead, makePrivateFolder, replaceFile } from '../sys/files.ts';

const STORE_VERSION = 1;

export function ssshPath(...parts: string[]): string {
  return join(homedir(), '.sssh', ...parts);
}

/** One of sssh's own JSON files. Missing, damaged, or of another version or scope, it is undefined. */
export function readStored<Content>(path: string, scope: string): Content | undefined {
  try {
    beforeDiskRead();
    const file = JSON.parse(readFileSync(path, 'utf8'));
    return file.version === STORE_VERSION && file.scope === scope ? file.content : undefined;
  } catch {
    return undefined;
  }
}

export async function writeStored(path: string, scope: string, content: unknown): Promise<void> {
  await makePrivateFolder(dirname(path));
  await replaceFile(path, `${JSON.stringify({ version: STORE_VERSION, scope, content })}\n`, { durable: false });
}
