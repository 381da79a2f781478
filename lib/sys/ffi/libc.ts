import { createRequire } from 'node:module';
import type { LibraryHandle } from 'koffi';
import { errorCode, Failure, systemError } from '../../diag/errors.ts';
import { faultPoint } from '../../diag/faults.ts';

type Koffi = typeof import('koffi');
type Argument = number | string | ArrayBufferView | null;

/** A FUSE file system may answer EINTR for ever. */
const MAX_ATTEMPTS = 20;

const beforeLoad = faultPoint('ffi.load', ['ENOENT']);
let loaded: { koffi: Koffi; libc: LibraryHandle } | Failure | undefined;

export interface LibcFunction {
  /** Throws the errno as a system error when the result is negative. */
  (...args: Argument[]): number;
  /** The same call on a thread of Node's pool. */
  inBackground(...args: Argument[]): Promise<number>;
}

/**
 * Declares a C function. Nothing is loaded until its first call, which throws if koffi is unusable.
 * A call that a signal interrupts is made again.
 */
export function libcFunction(prototype: string): LibcFunction {
  const name = /(\w+)\(/.exec(prototype)?.[1] ?? prototype;
  let bound: ReturnType<LibraryHandle['func']> | undefined;
  const bind = () => (bound ??= load().libc.func(prototype));
  const lastError = () => systemError(load().koffi.errno(), name);
  // An interrupted `close` has closed, and the number may already be another file's: close(2).
  const attempts = name === 'close' ? 1 : MAX_ATTEMPTS;
  const mayRepeat = (error: unknown, attempt: number) => errorCode(error) === 'EINTR' && attempt < attempts;
  const call = (...args: Argument[]) => {
    for (let attempt = 1; ; attempt++) {
      const result = Number(bind()(...args));
      if (result >= 0) return result;
      const error = lastError();
      if (!mayRepeat(error, attempt)) throw error;
    }
  };
  const onceInBackground = (args: Argument[]) =>
    new Promise<number>((resolve, reject) => {
      bind().async(...args, (error: unknown, result: number) => {
        if (error || result < 0) reject(error ?? lastError());
        else resolve(Number(result));
      });
    });
  const inBackground = async (...args: Argument[]) => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await onceInBackground(args);
      } catch (error) {
        if (!mayRepeat(error, attempt)) throw error;
      }
    }
  };
  return Object.assign(call, { inBackground });
}

/** Memory that libc mapped at this address, without a copy. It must not be touched once it is unmapped. */
export function viewMemory(address: number, bytes: number): Buffer {
  return Buffer.from(load().koffi.view(BigInt(address), bytes));
}

function load() {
  if (!loaded) {
    try {
      beforeLoad();
      const koffi: Koffi = createRequire(import.meta.url)('koffi');
      loaded = { koffi, libc: koffi.load(null) };
    } catch (error) {
      // With a code of its own, so that a missing file is not taken for a process that has gone.
      loaded = Object.assign(new Failure('cannot load koffi', error), { code: 'ENOSYS' });
    }
  }
  if (loaded instanceof Failure) throw loaded;
  return loaded;
}
