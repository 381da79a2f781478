import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const BUILD_STAMP = join(ROOT, 'dist/.source-digest');
export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'opswatch');
export const AGENT_JAR = 'agent/resreap-agent.jar';
export const BPF_OBJECTS = ['agent/go-http.bpf.o', 'agent/python.bpf.o'];

/** Changes whenever anything that the build reads changes. */
export function sourceDigest() {
  const sources = ['cmd', 'lib'].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => join(folder, file)),
  );
  const hash = createHash('sha256');
  for (const file of [...sources.sort(), AGENT_JAR, ...BPF_OBJECTS, 'package.json', 'scripts/build.mjs']) {
    hash.update(file).update(readFileSync(join(ROOT, file)));
  }
  return hash.digest('hex');
}
