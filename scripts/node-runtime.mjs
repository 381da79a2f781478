// node scripts/node-runtime.mjs VERSION: prints the folder of that Node release, fetched through npm.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const name = `node-linux-${process.arch}@${process.argv[2]}`;
const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'opswatch');
const folder = join(cache, name);

if (!existsSync(folder)) {
  mkdirSync(cache, { recursive: true });
  const cwd = mkdtempSync(join(cache, 'download-'));
  const tarball = execFileSync('npm', ['pack', '--silent', name], { cwd, encoding: 'utf8' }).trim();
  execFileSync('tar', ['-xf', tarball, 'package/bin/node', 'package/LICENSE'], { cwd });
  renameSync(join(cwd, 'package'), folder);
  rmSync(cwd, { recursive: true });
}
console.log(folder);
