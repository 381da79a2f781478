import { Failure } from '../../diag/errors.ts';
import { hostPid } from '../../proc/containers/host.ts';
import { type Mount, parseMountinfo, readRawMountinfo } from '../../proc/mounts/mountinfo.ts';

export const NETWORK_TYPES = ['nfs', 'nfs4', 'cifs', 'smb3', 'ceph', 'fuse'];

/** Reading a table of a thousand mounts takes a fraction of the time that parsing it does, and it seldom changes. */
let lastRead: { raw: string; table: MountTable } | undefined;

/** Answers which mount a path is on, from the table alone. */
export class MountTable {
  readonly mounts: Mount[];
  readonly #byId: Map<number, Mount>;
  /** By the id of the mount that it is on, then by path. */
  readonly #byPlace = new Map<number | undefined, Map<string, Mount>>();

  constructor(mounts: Mount[]) {
    this.mounts = mounts;
    this.#byId = new Map(mounts.map((mount) => [mount.id, mount]));
    for (const mount of mounts) {
      const hasParent = mount.parentId !== mount.id && this.#byId.has(mount.parentId);
      const parentId = hasParent ? mount.parentId : undefined;
      const siblings = this.#byPlace.get(parentId) ?? new Map();
      this.#byPlace.set(parentId, siblings.set(mount.path, mount));
    }
  }

  static read(pid?: number): MountTable {
    try {
      const raw = readRawMountinfo(pid ?? hostPid());
      if (raw !== lastRead?.raw) lastRead = { raw, table: new MountTable(parseMountinfo(raw)) };
      return lastRead.table;
    } catch (error) {
      throw new Failure('cannot read the mount table', error);
    }
  }

  /** Walks down as the kernel does, so a mount that another covers is never the answer. The path has no links. */
  at(path: string): Mount | undefined {
    let current = this.#topmost(undefined, '/');
    let folder = '';
    for (const part of path.split('/')) {
      if (part === '') continue;
      folder += `/${part}`;
      current = this.#topmost(current, folder);
    }
    return current;
  }

  visible(isWanted: (mount: Mount) => boolean = () => true): Mount[] {
    return this.mounts.filter((mount) => isWanted(mount) && this.at(mount.path) === mount);
  }

  /** Whether a mount of an earlier table is still here. Ids alone are reused at once. */
  has({ id, device }: Mount): boolean {
    return this.#byId.get(id)?.device === device;
  }

  /** The mounts that a path to this one leads through, the nearest first. */
  above(mount: Mount): Mount[] {
    const chain = [mount];
    for (let next = this.#byId.get(mount.parentId); next && !chain.includes(next); next = this.#byId.get(next.parentId))
      chain.push(next);
    return chain.slice(1);
  }

  /** One that the kernel made by itself, where a folder of an NFS mount is another file system on the server (`crossmnt` in exports(5)). */
  isSubmount(mount: Mount): boolean {
    const parent = this.#byId.get(mount.parentId);
    if (!parent || !isNfs(parent) || !isNfs(mount) || parent.path === mount.path) return false;
    return mount.source === parent.source.replace(/\/$/, '') + mount.path.slice(parent.path.replace(/\/$/, '').length);
  }

  #topmost(base: Mount | undefined, folder: string): Mount | undefined {
    const mountedOn = (below: Mount | undefined) => this.#byPlace.get(below?.id)?.get(folder);
    let top = base;
    for (let over = mountedOn(top); over; over = mountedOn(over)) top = over;
    return top;
  }
}

/** Exact, so that nfsd is not nfs; but `fuse` stands for each `fuse.NAME`. */
export function isOfType(fstype: string, types: string[]): boolean {
  return types.includes(fstype) || (fstype.startsWith('fuse.') && types.includes('fuse'));
}

export function isNfs({ fstype }: { fstype: string }): boolean {
  return fstype === 'nfs' || fstype === 'nfs4';
}

/** Whether it shows the same folder as `whole`, or one inside it. NFS has a bound folder in the source, and other types in the root. */
export function isPartOf(part: Mount, whole: Mount): boolean {
  return part.device === whole.device && isWithin(part.root, whole.root) && isWithin(part.source, whole.source);
}

export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
}
