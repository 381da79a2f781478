// When an NFSv4 server forgets a client's lease, the mount recovers, but each holder of a lock gets EIO from that file
// until it opens it again. Only the kernel's log tells. See "Lost locks" in fcntl(2).
import { forEachDescriptor } from '../../proc/fd.ts';
import { KernelLog } from '../../proc/kernel-log.ts';
import { deviceFromHex } from '../../proc/mounts/devices.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { ifVisible, listPids, readProcFile } from '../../proc/procfs.ts';
import { readStat } from '../../proc/stat.ts';
import { inspectEach } from '../../proc/walk.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { listSome } from '../../text/printable.ts';
import { parseSource } from '../reading/sources.ts';

/** How long a loss is told of when no holder is in sight. */
const NEWS_MS = 600_000;
/** USER_HZ is 100 on every architecture that Node runs on (asm-generic/param.h). */
const MS_A_TICK = 10;
const MAX_HOLDERS_NAMED = 5;

export interface Loss {
  /** As the first mount of that server spelt it. Older kernels do not say. */
  host: string | undefined;
  atMs: number;
}

export interface LockHolder {
  pid: number;
  name: string;
  startedMs: number;
  device: string;
}

export class LostLocks {
  readonly #log = new KernelLog();
  /** The latest for each server. */
  readonly #losses = new Map<Loss['host'], Loss>();
  /** Finding holders means reading every descriptor, so it is done again only when the locks have changed. */
  #known = { locks: '', holders: [] as LockHolder[] };

  async find(mounts: Mount[]): Promise<[Mount, string][]> {
    const leased = mounts.filter(({ fstype }) => fstype === 'nfs4');
    if (leased.length === 0) return [];
    for (const { text, atMs } of this.#log.readNew()) {
      const loss = parseLoss(text, atMs);
      if (loss) this.#losses.set(loss.host, loss);
    }
    if (this.#losses.size === 0) return [];
    const holders = await this.#findHolders(new Set(leased.map(({ device }) => device)));
    return describeLosses([...this.#losses.values()], leased, holders, monotonicMs());
  }

  close(): void {
    this.#log.close();
  }

  async #findHolders(devices: Set<string>): Promise<LockHolder[]> {
    const held = parseLocks(readProcFile('locks')).filter(({ device }) => devices.has(device));
    const locks = JSON.stringify(held.map(({ identity }) => identity).sort());
    if (locks !== this.#known.locks) this.#known = { locks, holders: held.length > 0 ? await readHolders() : [] };
    return this.#known.holders;
  }
}

// fs/nfs/nfs4state.c: "NFS: filer: lost 1 locks", and formerly "NFS: nfs4_reclaim_open_state: Lock reclaim failed!"
export function parseLoss(text: string, atMs: number): Loss | undefined {
  const host = /^NFS: (\S+): lost \d+ locks/.exec(text)?.[1];
  if (host) return { host: parseSource(`[${host}]:/`)?.host, atMs };
  return /^NFS: \w+: Lock reclaim failed/.test(text) ? { host: undefined, atMs } : undefined;
}

/** A sentence for each mount that a loss may still matter to. A pure function. */
export function describeLosses(
  losses: Loss[],
  mounts: Mount[],
  holders: LockHolder[],
  nowMs: number,
): [Mount, string][] {
  const addressOf = ({ options }: Mount) => options.get('addr');
  return losses.flatMap(({ host, atMs }) => {
    const addresses = new Set(mounts.filter(({ source }) => parseSource(source)?.host === host).map(addressOf));
    const affected = mounts.filter((mount) => host === undefined || addresses.has(addressOf(mount)));
    const holdersOn = ({ device }: Mount) => holders.filter((one) => one.device === device && one.startedMs <= atMs);
    const held = affected.filter((mount) => holdersOn(mount).length > 0);
    if (held.length > 0) return held.map((mount): [Mount, string] => [mount, describeLoss(holdersOn(mount))]);
    const isNews = host !== undefined && nowMs - atMs < NEWS_MS;
    return isNews ? affected.map((mount): [Mount, string] => [mount, describeLoss([])]) : [];
  });
}

function describeLoss(holders: LockHolder[]): string {
  const news = "the server forgot this client's lease, and locks were lost";
  const names = [...new Set(holders.map(({ name, pid }) => `${name} (pid ${pid})`))];
  return names.length === 0
    ? `${news}: a program that held one gets I/O errors until it opens the file again`
    : `${news}: restart ${listSome(names, MAX_HOLDERS_NAMED)}, which may have held one and would then get I/O errors`;
}

// proc_locks(5):
// 1: FLOCK  ADVISORY  WRITE 812 00:2f:13 0 EOF     in fdinfo after "lock:\t"; a waiter has "->" before its kind
function parseLocks(text: string): { device: string; identity: string }[] {
  const lines = [...text.matchAll(/\d: (?:FLOCK|POSIX|OFDLCK) +\w+ +\w+ (-?\d+ ([\da-f]+:[\da-f]+):\d+)/g)];
  return lines.map(([, identity = '', device = '']) => ({ device: deviceFromHex(device), identity }));
}

/** By descriptors, since the pid in /proc/locks may be that of a flock(1) that has long ended. */
async function readHolders(): Promise<LockHolder[]> {
  const holders: LockHolder[] = [];
  await inspectEach(listPids(), (pid) =>
    forEachDescriptor(pid, (fd, path) => {
      const info = path.startsWith('/') ? ifVisible(() => readProcFile(`${pid}/fdinfo/${fd}`)) : undefined;
      const [lock] = parseLocks(info ?? '');
      const stat = lock && readStat(pid);
      if (stat) holders.push({ pid, name: stat.name, startedMs: stat.startTicks * MS_A_TICK, device: lock.device });
    }),
  );
  return holders;
}
