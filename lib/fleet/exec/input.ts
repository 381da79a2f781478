import { mkdtemp, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { Failure } from '../../diag/errors.ts';

const CHUNK_BYTES = 64 << 10;

/** Keeps all of stdin in a file without a name, so that each host can read it from the start. */
export async function spoolStdin(): Promise<{ open(): Readable; close(): Promise<void> }> {
  try {
    const folder = await mkdtemp(join(tmpdir(), 'sssh-'));
    const file = await open(join(folder, 'stdin'), 'w+', 0o600);
    await rm(folder, { recursive: true });
    for await (const chunk of process.stdin) await file.writeFile(chunk);
    async function* chunks() {
      for (let position = 0; ; ) {
        const { bytesRead, buffer } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, position);
        if (bytesRead === 0) return;
        position += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    }
    return { open: () => Readable.from(chunks(), { objectMode: false }), close: () => file.close() };
  } catch (error) {
    throw new Failure(`cannot keep a copy of stdin in ${tmpdir()}`, error);
  }
}
