import assert from 'node:assert/strict';
import { Failure } from '../../lib/diag/errors.ts';
import { ElfFile } from '../../lib/trace/native/elf.ts';
import { fc } from './property.ts';

export const elfOf = (bytes, machine = undefined) =>
  new ElfFile({ size: bytes.length, read: (at, length) => bytes.subarray(at, at + length) }, machine);

/** Some bytes to overwrite, each at a position below `size`. */
export const damage = (size) =>
  fc.array(fc.tuple(fc.nat(size - 1), fc.oneof(fc.constantFrom(0, 0x7f, 0x80, 0xff), fc.nat(255))), {
    minLength: 1,
    maxLength: 40,
  });

/** Reads damaged bytes, which may be refused but only by name, and then mends them. */
export function readDamaged(bytes, changes, read) {
  const old = changes.map(([at]) => [at, bytes[at]]);
  for (const [at, value] of changes) bytes[at] = value;
  try {
    read();
  } catch (error) {
    assert.ok(error instanceof Failure, error);
  } finally {
    for (const [at, value] of old) bytes[at] = value;
  }
}
