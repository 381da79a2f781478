/** Paths travel as their exact bytes, one to a character. */
export interface ProbeRequest {
  id: number;
  action: 'read' | 'write' | 'compare' | 'resolve';
  rawPath: string;
  /** The path may hold links. */
  followLinks: boolean;
  /** Names the mount among the outstanding probes. */
  key: string;
  server: string;
  /** For `read`: how many connections the mount takes turns on. */
  connections?: number;
  /** For `read`: also ask the server to open a file. */
  triesOpening?: boolean;
  /** For `read`: a regular file is read, and not only opened. */
  readsFile?: boolean;
  /** For `read`: also ask whether we may write there. */
  asksAccess?: boolean;
  /** For `read`: a mount point to describe, if all is well. */
  describe?: string;
  /** For `write`: nothing is written unless the folder is on this mount. */
  mountId?: number;
  /** For `compare`: paths that should show the same folder as `rawPath`. */
  copies?: string[];
}

/** The calls that can hang on a mount that answers the first three. */
export type Step = 'open' | 'read' | 'list' | 'create' | 'write' | 'read back' | 'lock';
export type Call = 'stat' | 'statfs' | 'opendir' | Step;

export interface Space {
  totalBytes: number;
  /** What a user other than root may fill. */
  freeBytes: number;
  totalInodes: number;
  freeInodes: number;
}

/** What tells the top of one mount from another's. */
export interface TopFolder {
  totalBytes: number;
  totalInodes: number;
  inode: string;
  /** It is the root of a file system on the server, which nobody can replace. */
  isRoot: boolean;
  /** Undefined if we may not list it. */
  hasContent?: boolean;
}

export interface Findings {
  /** For each call that was made, its errno, or 0. */
  errnos: Partial<Record<Call, number>>;
  /** The highest part of the path that does not exist. The errnos are then those of the folder above it. */
  missing?: string;
  space?: Space;
  top?: TopFolder;
  /** The server would refuse our writes. */
  refusesWrites?: boolean;
  /** What could not be tested. */
  note?: string;
}

export interface ProbeAnswer extends Findings {
  latencyMs: number;
}

export interface Progress {
  /** Where links have led so far. */
  rawPath?: string;
  step?: Step;
  /** A copy that differs from the original, or without an answer, one that keeps us waiting. */
  copy?: { rawPath: string; answer?: ProbeAnswer };
}

export type HelperMessage = { ready: true } | { id: number; progress: Progress } | { id: number; answer: ProbeAnswer };
