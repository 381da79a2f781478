import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { testNeeding } from './needs.ts';
import { ROOT, scratchFolder, start, writeInto } from './processes.ts';
import { until } from './wait.ts';

const GUEST = join(ROOT, 'test/support/guest');

/** A folder of the guest's that the host can read. */
export const SHARED = '/.guest/io';

export const test = testNeeding('apt-get', 'dpkg-deb', () => process.arch !== 'x64' && 'amd64');

/** Boots a throw-away kernel, and runs shell scripts in it as root, in the project's folder. */
export async function bootGuest(t, { systemd = false, packages = '', setup = 'true' } = {}) {
  let machine;
  t.after(() => machine.stop());
  const io = scratchFolder();
  // With the machine's own environment, since the first boot downloads packages.
  const env = { ...process.env, GUEST_IO: io, GUEST_TIMEOUT: '1500', GUEST_PACKAGES: packages };
  machine = start(
    undefined,
    [join(GUEST, 'guest-run'), ...(systemd ? ['--systemd'] : []), ROOT, `bash ${GUEST}/inside/serve-jobs`],
    { env },
  );
  const readShared = (name) => (existsSync(join(io, name)) ? readFileSync(join(io, name), 'utf8') : '');
  let jobs = 0;

  async function run(script, timeoutMs = 240_000) {
    const job = `job-${jobs++}`;
    renameSync(
      writeInto(io, 'next', `export OPSWATCH_CHECKS=${process.env.OPSWATCH_CHECKS ?? 'release'}\n${script}\n`),
      join(io, job),
    );
    const read = (part) => readShared(`${job}.${part}`);
    const hasEnded = () => {
      if (machine.child.exitCode !== null) throw new Error(`the guest stopped: ${machine.stderr}`);
      return read('status');
    };
    const status = Number(await until(hasEnded, () => `${script}\n${read('stdout')}${read('stderr')}`, timeoutMs));
    return { status, stdout: read('stdout'), stderr: read('stderr') };
  }

  async function sh(script, timeoutMs) {
    const { status, stdout, stderr } = await run(script, timeoutMs);
    if (status !== 0) throw new Error(`${script}\nexited ${status}: ${stdout}${stderr}`);
    return stdout.trim();
  }

  /** Repeats a script until its output matches. */
  async function shows(script, pattern, timeoutMs = 180_000) {
    let last;
    return until(
      async () => pattern.exec((last = await run(script)).stdout),
      () => `${pattern} from ${script}:\n${last.stdout.slice(-3000)}${last.stderr}`,
      timeoutMs,
      // The guest has one slow core, and asking takes it from what we are waiting for.
      1000,
    );
  }

  /** Waits on text that the host can read by itself, which costs the guest nothing. */
  const awaitText = (read, pattern) =>
    until(
      () => pattern.exec(read()),
      () => `${pattern} in:\n${read().slice(-3000)}`,
      180_000,
      100,
    );

  /** The journal's messages for a unit, or only those with these fields, such as PRIORITY. */
  function messagesOf(unit, fields = {}) {
    const entries = readShared('journal')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
    return entries
      .filter((entry) => [entry._SYSTEMD_UNIT, entry.UNIT].includes(`${unit}.service`))
      .filter((entry) => Object.entries(fields).every(([name, value]) => entry[name] === String(value)))
      .map((entry) => entry.MESSAGE)
      .join('\n');
  }

  if (systemd) await sh(`journalctl --follow --no-tail --all -o json >${SHARED}/journal &`, 600_000);
  await sh(setup, 600_000);
  return {
    run,
    sh,
    shows,
    readShared,
    /** Waits until a file in SHARED matches. */
    writes: (name, pattern) => awaitText(() => readShared(name), pattern),
    journal: (unit, pattern, fields) => awaitText(() => messagesOf(unit, fields), pattern),
  };
}

/** One guest for a whole file, booted by the first test that asks. */
export function sharedGuest(options) {
  const cleanups = [];
  let booting;
  after(async () => {
    for (const cleanup of cleanups) await cleanup();
  });
  return () => (booting ??= bootGuest({ after: (cleanup) => cleanups.push(cleanup) }, options));
}

/**
 * Starts the NFS server on an ext4 image. Defines `share NAME [OPTIONS]`, which exports /srv/NAME,
 * and `replace FOLDER`, which puts a folder with another inode in its place.
 */
export const NFS_SETUP = `
truncate -s 64M /tmp/disk; mkfs.ext4 -q /tmp/disk; mount -o loop /tmp/disk /srv
cat >/usr/local/sbin/share <<'END'
#!/bin/sh
mkdir -p "/srv/$1" "/mnt/$1"
exportfs -o "rw,no_subtree_check,fsid=$(echo "$1" | cksum | cut -c1-6),\${2:-no_root_squash}" "127.0.0.1:/srv/$1"
END
echo '#!/bin/sh
mkdir "$1.new" && rm -r "$1" && mv "$1.new" "$1"' >/usr/local/sbin/replace
chmod +x /usr/local/sbin/share /usr/local/sbin/replace
guest-nfsd start; share always
`;
