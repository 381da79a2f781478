/** Paths travel as their exact bytes, one to a character. */
export interface ProbeRequest {
  id: number;
  action: 'read' | 'write' | 'resolve';
  rawPath: string;
  /** The path may hold links. */
  followLinks: boolean;
  /** Names the mount in the ledger. */
  key: string;
  server: string;
}

export type Call = 'stat' | 'statfs' | 'opendir' | 'write';

export interface ProbeAnswer {
  /** For each call that was made, its errno, or 0. */
  errnos: Partial<Record<Call, number>>;
  latencyMs: number;
  /** The path does not exist, and the errnos are those of its nearest folder that does. */
  isMissing?: boolean;
}

export type HelperMessage = { ready: true } | { id: number; rawPath: string } | { id: number; answer: ProbeAnswer };
