import { Failure } from '../diag/errors.ts';
import { type Mount, readMountinfo } from '../proc/mountinfo.ts';

/** Answers which mount a path is on, from the table alone. */
export class MountTable {
  readonly mounts: Mount[];
  readonly #byPlace = new Map<string, Mount>();

  constructor(mounts: Mount[]) {
    this.mounts = mounts;
    const ids = new Set(mounts.map(({ id }) => id));
    for (const mount of mounts) {
      const hasParent = mount.parentId !== mount.id && ids.has(mount.parentId);
      this.#byPlace.set(`${hasParent ? mount.parentId : 'top'} ${mount.path}`, mount);
    }
  }

  static read(pid?: number): MountTable {
    try {
      return new MountTable(readMountinfo(pid));
    } catch (error) {
      throw new Failure('cannot read the mount table', error);
    }
  }

  /** Walks down as the kernel does, so a mount that another covers is never the answer. The path has no links. */
  at(path: string): Mount | undefined {
    let current: Mount | undefined;
    const parts = path.split('/').filter(Boolean);
    for (let depth = 0; depth <= parts.length; depth++) {
      const folder = `/${parts.slice(0, depth).join('/')}`;
      for (let over = this.#over(current, folder); over; over = this.#over(current, folder)) current = over;
    }
    return current;
  }

  visible(): Mount[] {
    return this.mounts.filter((mount) => this.at(mount.path) === mount);
  }

  #over(mount: Mount | undefined, folder: string): Mount | undefined {
    return this.#byPlace.get(`${mount?.id ?? 'top'} ${folder}`);
  }
}

/** Exact, so that nfsd is not nfs; but `fuse` stands for each `fuse.NAME`. */
export function isOfType(fstype: string, types: string[]): boolean {
  return types.includes(fstype) || (fstype.startsWith('fuse.') && types.includes('fuse'));
}

export function isNfs({ fstype }: { fstype: string }): boolean {
  return fstype === 'nfs' || fstype === 'nfs4';
}

export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
}
