// Each container runs under a small process of its runtime's: containerd's shim, or the conmon of Podman and CRI-O.
import { readMemoryFiles } from '../memory-files.ts';
import { ifVisible } from '../procfs.ts';
import { type ProcessStat, readAncestors, readStat } from '../stat.ts';
import { readStatus } from '../status.ts';

/** What conmon's command line says; see conmon(8). */
export interface Conmon {
  pid: number;
  containerName: string | undefined;
  bundle: string | undefined;
  /** What it runs when the container exits. Podman's is `podman OPTIONS… container cleanup [--rm] ID`. */
  exitCommand: string[];
}

/** `pid` is a process in the container. */
export function findShim(pid: number): ProcessStat | undefined {
  return findMonitor(pid, 'containerd-shim');
}

// conmon -c ID -n NAME -b BUNDLE --exit-command /usr/bin/podman --exit-command-arg --root …
export async function readConmon(id: string, pid: number): Promise<Conmon | undefined> {
  const conmon = findMonitor(pid, 'conmon');
  if (!conmon) return undefined;
  const words = (await readMemoryFiles([conmon.pid], 'cmdline')).get(conmon.pid)?.split('\0') ?? [];
  const valuesOf = (...flags: string[]) => words.filter((_, at) => flags.includes(words[at - 1] ?? ''));
  if (valuesOf('-c')[0] !== id) return undefined;
  return {
    pid: conmon.pid,
    containerName: valuesOf('-n')[0],
    bundle: valuesOf('-b')[0],
    exitCommand: valuesOf('--exit-command', '--exit-command-arg'),
  };
}

/** Only root's, and outside any container: anybody can give a program that name. */
function findMonitor(pid: number, name: string): ProcessStat | undefined {
  const isGenuine = (candidate: number) => {
    const status = ifVisible(() => readStatus(candidate));
    return status?.realUid === 0 && status.uid === 0 && status.innerPid === candidate;
  };
  const stat = readStat(pid);
  return stat && readAncestors(stat).findLast((one) => one.name === name && isGenuine(one.pid));
}
