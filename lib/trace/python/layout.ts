/** Offsets in CPython's structures on x86-64: `offsetof` against each release's headers, with Py_BUILD_CORE. */
export interface Layout {
  /** In `_PyRuntime`. 3.6 has none, and keeps the first interpreter in a variable of its own. */
  firstInterpreter: number;
  interpreter: { next: number; threads: number };
  /** With `cframe`, `frame` leads to a `_PyCFrame`, which has the frame at that offset. */
  thread: { next: number; interpreter: number; id: number; frame: number; cframe?: number };
  frame: { previous: number; code: number; position: number };
  /** With `instructions`, a frame's position is a pointer into them. */
  code: { file: number; name: number; lines: number; firstLine: number; instructions?: number };
  /** Where a string's characters start. */
  text: { ascii: number; other: number };
  lineTable: 'lnotab' | 'ranges' | 'locations';
}

const V3_6: Layout = {
  firstInterpreter: 0,
  interpreter: { next: 0, threads: 8 },
  thread: { next: 8, interpreter: 16, id: 152, frame: 24 },
  frame: { previous: 24, code: 32, position: 120 },
  code: { file: 96, name: 104, lines: 112, firstLine: 36 },
  text: { ascii: 48, other: 72 },
  lineTable: 'lnotab',
};
const V3_7: Layout = {
  ...V3_6,
  firstInterpreter: 24,
  thread: { ...V3_6.thread, id: 176 },
  frame: { ...V3_6.frame, position: 104 },
};
const V3_8: Layout = { ...V3_7, firstInterpreter: 32, code: { file: 104, name: 112, lines: 120, firstLine: 40 } };
const V3_10: Layout = { ...V3_8, frame: { ...V3_8.frame, position: 96 }, lineTable: 'ranges' };
const V3_11: Layout = {
  firstInterpreter: 40,
  interpreter: { next: 0, threads: 16 },
  thread: { next: 8, interpreter: 16, id: 152, frame: 56, cframe: 8 },
  frame: { previous: 48, code: 32, position: 56 },
  code: { file: 112, name: 120, lines: 136, firstLine: 72, instructions: 184 },
  text: V3_6.text,
  lineTable: 'locations',
};
const V3_12: Layout = {
  ...V3_11,
  interpreter: { next: 0, threads: 72 },
  thread: { ...V3_11.thread, id: 136, cframe: 0 },
  frame: { previous: 8, code: 0, position: 56 },
  code: { ...V3_11.code, firstLine: 68, instructions: 192 },
  text: { ascii: 40, other: 56 },
};
const V3_13: Layout = {
  ...V3_12,
  firstInterpreter: 632,
  interpreter: { next: 7264, threads: 7344 },
  thread: { next: 8, interpreter: 16, id: 152, frame: 72 },
  code: { ...V3_12.code, instructions: 200 },
};

/** By the minor version of Python 3. */
export const LAYOUTS: Record<number, Layout> = {
  6: V3_6,
  7: V3_7,
  8: V3_8,
  9: V3_8,
  10: V3_10,
  11: V3_11,
  12: V3_12,
  13: V3_13,
};

export const DEBUG_OFFSETS_BYTES = 200;

/** 3.13 starts `_PyRuntime` with `_Py_DebugOffsets` (pycore_runtime.h), since its large structures vary between releases. */
export function withDebugOffsets(layout: Layout, table: Buffer): Layout | undefined {
  if (table.toString('latin1', 0, 8) !== 'xdebugpy') return undefined;
  const at = (position: number) => table.readUInt32LE(position);
  return {
    ...layout,
    firstInterpreter: at(40),
    interpreter: { next: at(64), threads: at(72) },
    thread: { next: at(168), interpreter: at(176), frame: at(184), id: at(192) },
  };
}
