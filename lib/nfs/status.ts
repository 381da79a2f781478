import type { Whereabouts } from '../proc/containers/whereabouts.ts';

/** Each status, and the exit status that monitoring plugins give it ("Plugin Return Codes", in Nagios's plugin guidelines). */
export const SEVERITY = {
  ok: 0,
  idle: 0,
  slow: 1,
  denied: 1,
  full: 1,
  mismatch: 1,
  stale: 2,
  hung: 2,
  unreachable: 2,
  'not-mounted': 2,
} as const;

export type MountStatus = keyof typeof SEVERITY;

/** Where a mount is that our own mount table does not show. */
export interface MountHolder extends Whereabouts {
  /** A process in that mount namespace. */
  pid: number;
  /** The path as that process sees it. */
  path: string;
}

export interface MountReport {
  /** For a mount of another namespace, `/proc/PID/root/…`: never a path that means something else here. */
  path: string;
  source: string | undefined;
  fstype: string | undefined;
  status: MountStatus;
  /** Undefined where nothing was probed. For a hung mount, how long the probe has waited. */
  latencyMs: number | undefined;
  detail: string;
  /** What the server did when asked, and what to do. */
  hint?: string;
  namespace?: MountHolder;
  /** For a mount found in another namespace, a name such as `3f2a5c81d0e4:/data`, which outlasts the pid in `path`. */
  name?: string;
  /** For a failing mount, the containers that hold a copy of it. */
  containers?: string[];
  /** The first 20 of those, with their names. */
  holders?: MountHolder[];
}

export function worstSeverity(reports: MountReport[]): number {
  return reports.reduce((worst, { status }) => Math.max(worst, SEVERITY[status]), 0);
}

export function fullDetail({ detail, hint }: MountReport): string {
  return joinNotes(detail, hint);
}

/** What a mount is known by from one check to the next. */
export function nameOf({ name, path }: Pick<MountReport, 'name' | 'path'>): string {
  return name ?? path;
}

export function joinNotes(...notes: (string | false | undefined)[]): string {
  return notes.filter(Boolean).join('; ');
}
