// This runs inside the traced process.
import { closeSync, openSync, ReadStream, WriteStream } from 'node:fs';
import { type Capture, capture, type HookedDescriptors } from './hooked-descriptors.ts';
import type { Patches } from './patches.ts';

type Request = { oncomplete?: (error: unknown, fd: number) => void };

/** Hooks the layer below `node:fs`, since most code has kept its own reference to that module's functions. */
export function hookFiles(patches: Patches, descriptors: HookedDescriptors): void {
  const binding = fsBinding();
  const open = new Map<number, object>();
  const streamMakers = hookStreams(patches);
  const noteOpened = (fd: unknown, captured: object) => {
    if (typeof fd !== 'number' || fd < 0) return;
    const token = {};
    open.set(fd, token);
    descriptors.add(() => (open.get(fd) === token ? fd : -1), captured);
  };

  patches.after(binding, 'open', (_, args, result) => {
    const captured = streamMakers.current ?? capture();
    const request = args[3] as Request | undefined;
    const complete = request?.oncomplete;
    if (!request || !complete) return noteOpened(result, captured);
    const note = patches.guard(noteOpened);
    request.oncomplete = function (this: unknown, ...results) {
      note(results[1], captured);
      return Reflect.apply(complete, this, results);
    };
  });
  patches.after(binding, 'close', (_, [fd]) => open.delete(fd as number));
  patches.after(binding, 'openFileHandle', (_, __, opening) => {
    const captured = capture();
    const note = (handle: { fd: number }) => {
      // The collector closes a handle that is dropped.
      const reference = new WeakRef(handle);
      descriptors.add(() => reference.deref()?.fd ?? -1, captured);
    };
    (opening as Promise<{ fd: number }>).then(patches.guard(note), () => {});
  });

  const fd = openSync('/dev/null', 'r');
  const sawOpening = open.has(fd);
  closeSync(fd);
  if (!sawOpening || open.has(fd)) throw new Error('the hooks on files have no effect in this Node');
}

/** A stream opens its file on a later tick. While it does, `current` is the stack that made the stream. */
function hookStreams(patches: Patches): { current?: Capture } {
  const makers = new WeakMap<object, Capture>();
  const opening: { current?: Capture } = {};
  for (const [{ prototype }, counter] of [
    [ReadStream, 'bytesRead'],
    [WriteStream, 'bytesWritten'],
  ] as const) {
    patches.onFirstSet(prototype, counter, (stream) => makers.set(stream, capture()));
    patches.during(prototype, '_construct', (stream) => {
      opening.current = makers.get(stream as object);
    });
  }
  return opening;
}

function fsBinding(): object {
  const target = process as unknown as { noDeprecation?: boolean; binding(name: string): object };
  const { noDeprecation } = target;
  // Under --throw-deprecation, the warning would end the process.
  Reflect.set(target, 'noDeprecation', true);
  try {
    return target.binding('fs');
  } finally {
    Reflect.set(target, 'noDeprecation', noDeprecation);
  }
}
