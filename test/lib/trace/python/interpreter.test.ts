import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Memory } from '../../../../lib/trace/native/memory.ts';
import { FRAME, readCall } from '../../../../lib/trace/python/code-objects.ts';
import { findInterpreter } from '../../../../lib/trace/python/interpreter.ts';
import { LAYOUTS } from '../../../../lib/trace/python/layout.ts';
import { lineStepAt } from '../../../../lib/trace/python/line-table.ts';
import { testNeeding } from '../../../support/needs.ts';
import { mustRun, scratchFolder, start, writeInto } from '../../../support/processes.ts';
import { fc, forAll } from '../../../support/property.ts';
import { OTHER_PYTHONS } from '../../../support/tracing.ts';

const test = testNeeding('root', '/usr/bin/python3', () => process.arch !== 'x64' && 'amd64');

const WAITS = `import threading, time
def 待つ():
    print(threading.get_ident(), flush=True); time.sleep(99)
${'\n'.repeat(300)}
def größe():
    return [1,
        待つ()]
größe()
`;

const LISTS_LINES = `import argparse, dis, json, sys
codes = [f.__code__ for f in vars(argparse.HelpFormatter).values() if hasattr(f, '__code__')]
table = lambda code: code.co_linetable if sys.version_info >= (3, 10) else code.co_lnotab
starts = lambda code: [(at, line - code.co_firstlineno) for at, line in dis.findlinestarts(code) if line]
print(json.dumps([sys.version_info[1], [(table(code).hex(), starts(code)) for code in codes]]))`;

/** The walk of agent/bpf/python.c, for a process of one thread. */
function walk({ layout, interpreters }, memory) {
  const thread = memory.word(memory.word(interpreters) + layout.interpreter.threads);
  let frame = memory.word(thread + layout.thread.frame);
  if (layout.thread.cframe !== undefined) frame = memory.word(frame + layout.thread.cframe);
  const frames = [];
  for (; frame; frame = memory.word(frame + layout.frame.previous)) {
    const words = [layout.frame.code, layout.frame.position].map((offset) => memory.read(frame + offset, 8));
    const code = memory.word(frame + layout.frame.code);
    frames.push(Buffer.concat([...words, memory.read(code + layout.code.file, FRAME.bytes - FRAME.identity)]));
  }
  return { id: memory.word(thread + layout.thread.id), frames };
}

async function open(t, command) {
  const running = start(t, command);
  const { pid } = running;
  const [id] = await running.prints(/^\d+/);
  const memory = new Memory(pid);
  t.after(() => memory.close());
  return { pid, memory, id: Number(id) };
}

for (const python of ['/usr', ...OTHER_PYTHONS].map((home) => join(home, 'bin/python3'))) {
  test(`${python}: its thread, and the names and lines of its frames, are read`, async (t) => {
    const script = writeInto(scratchFolder(), 'waits.py', WAITS);
    const { pid, memory, id } = await open(t, [python, script]);
    const found = findInterpreter(pid, memory);
    const walked = walk(found, memory);
    const calls = walked.frames.flatMap((frame) => readCall(frame, found, memory) ?? []);
    assert.equal(walked.id, id);
    assert.deepEqual(
      calls.map((call) => `${call.function} ${call.file}:${call.line}`),
      [`待つ ${script}:3`, `größe ${script}:307`, `<module> ${script}:308`],
    );
    const [successor] = walked.frames;
    successor[FRAME.identity] ^= 8;
    assert.equal(readCall(successor, found, memory), undefined);
  });

  test(`${python}: line tables read as its own dis module reads them`, async () => {
    const [minor, codes] = JSON.parse(await mustRun([python, '-c', LISTS_LINES]));
    assert.ok(codes.length > 10);
    for (const [hex, starts] of codes) {
      const read = starts.map(([at]) => [at, lineStepAt(LAYOUTS[minor].lineTable, Buffer.from(hex, 'hex'), at)]);
      assert.deepEqual(read, starts);
    }
  });
}

test('any bytes are read as a line table without an error', () =>
  forAll(fc.constantFrom('lnotab', 'ranges', 'locations'), fc.uint8Array(), fc.integer(), (format, bytes, at) => {
    const step = lineStepAt(format, Buffer.from(bytes), at);
    assert.ok(step === undefined || Number.isInteger(step));
  }));

test('a version or build that is not known is refused, and no offset is guessed', ['gcc'], async (t) => {
  const cwd = scratchFolder();
  for (const [name, exports, expected] of [
    ['python3.14', 'long Py_Version = 0x030e00f0;', /its version is 3\.14, and resreap reads CPython 3\.6 to 3\.13/],
    ['python2.7', '', /its version is 2\.7/],
    ['python3', 'long Py_Version = 0x030d00b1;', /pre-release/],
    ['python3.13t', 'long Py_Version = 0x030d00f0, _Py_MergeZeroLocalRefcount;', /free-threaded build/],
    ['python3.9', 'long _PyRuntime[99], PyCode_Type, PyUnicode_Type;', /build of 3\.9 is not laid out/],
  ]) {
    const source = `#include <unistd.h>\n${exports} int main() { write(1, "1", 1); pause(); }`;
    await mustRun(['gcc', '-rdynamic', '-o', name, writeInto(cwd, 'fake.c', source)], { cwd });
    const { pid, memory } = await open(t, [join(cwd, name)]);
    assert.throws(() => findInterpreter(pid, memory), expected);
  }
});
