// Which modes a copy gives. The rules are scp's (sftp-client.c in OpenSSH 9), but that what exists keeps its own.

/** As with scp, even under -p: no setuid or setgid, which would lend the rights of whoever comes to own the copy. */
export const FILE_BITS = 0o777;
export const FOLDER_BITS = 0o1777;
export const ALL_BITS = 0o7777;
export const OWNER_WRITES = 0o200;
const SETGID = 0o2000;
const OWNER_FILLS = 0o300;
/** A folder is made with this mode, which no other folder has. So a later put can tell that it was left unfinished. */
export const UNFINISHED = OWNER_FILLS;

export interface FolderPlan {
  /** To set before anything is written in it. */
  during?: number;
  /** To set at the end, however the copy went. */
  after?: number;
}

/** `found` is the mode of the folder that put writes into, which it may have just made. */
export function planFolder(source: number, found: number, preserves: boolean): FolderPlan {
  const [wanted, present] = [source & FOLDER_BITS, found & ALL_BITS];
  const open = wanted | OWNER_FILLS;
  if ((present & FILE_BITS) === UNFINISHED) {
    // What is made in it takes its group by an inherited setgid bit, which a chmod would drop.
    if (present & SETGID) return { after: wanted };
    return open === wanted ? { during: wanted } : { during: open, after: wanted };
  }
  if (open !== wanted) {
    // Either is an earlier copy of a read-only folder: as it was finished, or as a lost connection left it.
    if ((present & FOLDER_BITS) === wanted)
      return { during: present | OWNER_FILLS, after: preserves ? wanted : present };
    if (present === open) return { after: wanted };
  }
  return preserves && present !== wanted ? { after: wanted } : {};
}

/** A read-only file is written only from a read-only source, since it may then be an earlier copy of that. */
export function mayUnlock(source: number, found: number): boolean {
  return ((source | found) & OWNER_WRITES) === 0;
}
