/** One part of a selector. */
export type Term = { text: string; isExclusion: boolean } & (
  | { kind: 'indexes'; from: number; to: number }
  | { kind: 'name'; glob: string }
  | { kind: 'tag'; key: string; glob: string }
);
