export interface CheckSettings {
  /** Absolute. With none, every mount of the watched types. */
  paths: string[];
  types: string[];
  /** Globs on the path or the source. They never apply to a named path. */
  exclude: string[];
  timeoutMs: number;
  /** Half the timeout if undefined. */
  warnMs: number | undefined;
  write: boolean;
  /** Also expect what this fstab file mounts. */
  fstab: string | undefined;
}

export const DEFAULT_CHECK: CheckSettings = {
  paths: [],
  types: ['nfs', 'nfs4'],
  exclude: [],
  timeoutMs: 5000,
  warnMs: undefined,
  write: false,
  fstab: undefined,
};

export function warnMsOf({ warnMs, timeoutMs }: CheckSettings): number {
  return warnMs ?? timeoutMs / 2;
}
