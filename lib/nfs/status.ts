/** Each status, and the exit status that monitoring plugins give it. */
export const SEVERITY = {
  ok: 0,
  idle: 0,
  slow: 1,
  denied: 1,
  stale: 2,
  hung: 2,
  unreachable: 2,
  'not-mounted': 2,
} as const;

export type MountStatus = keyof typeof SEVERITY;

export interface MountReport {
  path: string;
  source: string | undefined;
  fstype: string | undefined;
  status: MountStatus;
  /** Undefined where nothing was probed. For a hung mount, how long the probe has waited. */
  latencyMs: number | undefined;
  detail: string;
  /** What the server did when asked, and what to do. */
  hint?: string;
}

export function worstSeverity(reports: MountReport[]): number {
  return reports.reduce((worst, { status }) => Math.max(worst, SEVERITY[status]), 0);
}

export function fullDetail({ detail, hint }: MountReport): string {
  return [detail, hint].filter(Boolean).join('; ');
}
