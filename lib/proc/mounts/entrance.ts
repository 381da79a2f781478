const ENTRANCE = /^\/proc\/(\d+)\/root(?=\/|$)/;

/** `/proc/PID/root/data` is `/data` as that process sees it (proc_pid_root(5)). Any other path is as we see it, and has no pid. */
export function splitEntrance(path: string): { pid: number | undefined; inner: string } {
  const [entrance, pid] = ENTRANCE.exec(path) ?? [];
  return entrance ? { pid: Number(pid), inner: path.slice(entrance.length) || '/' } : { pid: undefined, inner: path };
}

export function throughEntrance(pid: number | undefined, inner: string): string {
  return pid === undefined ? inner : `/proc/${pid}/root${inner === '/' ? '' : inner}`;
}
