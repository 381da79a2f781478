// To autofs, every walk through a mount point is a use (autofs_mount_wait, in fs/autofs/root.c). So an automount that
// is probed at every check never expires. It is left to rest instead, for as long as nothing speaks against it.
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { type MountStats, readMountstats } from '../../proc/mounts/mountstats.ts';
import { listPids, readProcLink } from '../../proc/procfs.ts';
import { inspectEach } from '../../proc/walk.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { groupBy, keepKeys } from '../../text/collections.ts';
import { isThere } from '../reading/automounts.ts';
import { MountTable } from '../reading/mount-table.ts';
import { Servers, serverOf } from '../reading/servers.ts';
import type { Row } from '../reporting/rows.ts';
import { ratesBetween } from '../stats/rates.ts';

/**
 * automount looks for idle mounts four times in a timeout (CHECK_RATIO, in autofs's automount.h), and systemd three times
 * (automount_start_expire, in its automount.c). Then the unmount takes a moment.
 */
const REST = { timeouts: 1.5, extraMs: 5000 };
/** Calls that show a program at work, which renewing a lease does not. A replaced folder may show as no more than a GETATTR. */
const USES = ['GETATTR', 'ACCESS', 'LOOKUP', 'READDIR', 'OPEN', 'OPEN_NOATTR', 'CREATE', 'READ', 'READ_PLUS', 'WRITE'];
/** Unlike a lookup, these do not fail in the ordinary course of things. */
const SURE_CALLS = ['GETATTR', 'ACCESS', 'READ', 'WRITE'];

export interface RestFacts {
  /** The automount's. */
  timeoutMs: number;
  sinceProbeMs: number;
  /** It is a process's working folder, so it cannot expire anyway. */
  isOccupied?: boolean;
  /** Another mount has the same counters, so a use may be that one's. */
  sharesCounters: boolean;
  counters: Counters;
}

/** Undefined for a type that has none. */
type Counters = Partial<Record<'afterProbe' | 'atLastCheck' | 'now', MountStats>>;

/** A pure function. */
export function mayRest({ timeoutMs, sinceProbeMs, isOccupied, sharesCounters, counters }: RestFacts): boolean {
  if (isOccupied || sinceProbeMs >= timeoutMs * REST.timeouts + REST.extraMs) return false;
  const { afterProbe, atLastCheck, now } = counters;
  if (!afterProbe || !atLastCheck || !now) return true;
  const hasChanged = (since: MountStats, names: string[], figure: 'calls' | 'errors') =>
    names.some((name) => (now.operations.get(name)?.[figure] ?? 0) !== (since.operations.get(name)?.[figure] ?? 0));
  if (hasChanged(afterProbe, SURE_CALLS, 'errors')) return false;
  if (ratesBetween(atLastCheck, now).stalledConnections > 0) return false;
  return sharesCounters || !hasChanged(atLastCheck, USES, 'calls');
}

interface Rest {
  row: Row;
  mount: Mount;
  /** The mount right on the autofs. All that is inside it expires with it, so all must rest together. */
  top: Mount;
  timeoutMs: number;
  probedMs: number;
  counters: Counters;
}

export class Rests {
  readonly #byPath = new Map<string, Rest>();
  /** Of the mounts that the last check probed in other namespaces. */
  #foreignDevices = new Set<string>();

  /** The last rows of the mounts that this check should leave alone. `isSettled` says whether a row may stand. */
  async choose(isSettled: (row: Row) => boolean, deadlineMs: number, stop: AbortSignal): Promise<Row[]> {
    if (this.#byPath.size === 0) return [];
    const [table, stats] = [MountTable.read(), readMountstats()];
    const occupied = await findOccupied(table);
    const byDevice = groupBy(table.mounts, ({ device }) => device);
    const isQuiet = ({ row, mount, timeoutMs, probedMs, counters }: Rest) =>
      table.has(mount) &&
      isSettled(row) &&
      mayRest({
        timeoutMs,
        sinceProbeMs: monotonicMs() - probedMs,
        isOccupied: occupied.has(mount.id),
        sharesCounters: byDevice.get(mount.device)?.length !== 1 || this.#foreignDevices.has(mount.device),
        counters: { ...counters, now: stats.get(mount.rawPath) },
      });
    const quiet = [...groupBy(this.#byPath.values(), ({ top }) => top.id).values()].filter((all) => all.every(isQuiet));
    for (const { mount, counters } of quiet.flat()) counters.atLastCheck = stats.get(mount.rawPath);

    const servers = new Servers(monotonicMs() + deadlineMs, stop);
    const hasServer = async ({ mount }: Rest) => {
      const server = serverOf(mount);
      return !server || isThere(await servers.ping(server));
    };
    const ifServed = async (all: Rest[]) => ((await Promise.all(all.map(hasServer))).every(Boolean) ? all : []);
    const resting = await Promise.all(quiet.map(ifServed)).finally(() => servers.close());
    return resting.flat().map(({ row }) => row);
  }

  /** After each check, so that its own calls are not taken for somebody's use. */
  note(probed: Row[], resting: Row[]): void {
    const restingPaths = new Set(resting.map(({ report }) => report.path));
    keepKeys(this.#byPath, (path) => restingPaths.has(path));
    this.#foreignDevices = new Set(probed.flatMap(({ place }) => (place?.pid === undefined ? [] : place.mount.device)));
    const table = MountTable.read();
    for (const row of probed) {
      const mount = row.place?.pid === undefined ? row.place?.mount : undefined;
      const expiry = mount && findExpiry(mount, table);
      if (expiry) this.#byPath.set(row.report.path, { row, mount, ...expiry, probedMs: monotonicMs(), counters: {} });
    }
    if (this.#byPath.size === 0) return;
    const stats = readMountstats();
    for (const { mount, counters } of this.#byPath.values()) {
      counters.afterProbe ??= stats.get(mount.rawPath);
      counters.atLastCheck ??= counters.afterProbe;
    }
  }
}

async function findOccupied(table: MountTable): Promise<Set<number | undefined>> {
  const ids = new Set<number | undefined>();
  await inspectEach(listPids(), (pid) => ids.add(table.at(readProcLink(`${pid}/cwd`))?.id));
  return ids;
}

/** Undefined unless it is an automount that our probes would keep. With `strictexpire` (auto.master(5)), a walk is no use. */
function findExpiry(mount: Mount, table: MountTable): Pick<Rest, 'top' | 'timeoutMs'> | undefined {
  const chain = [mount, ...table.above(mount)];
  const at = chain.findLastIndex(({ fstype }) => fstype === 'autofs');
  const [top, autofs] = [chain[at - 1], chain[at]];
  const timeoutMs = Number(autofs?.options.get('timeout')) * 1000;
  return top && timeoutMs > 0 && !autofs?.options.has('strictexpire') ? { top, timeoutMs } : undefined;
}
