import type { Architecture } from './architecture.ts';
import { Cursor } from './cursor.ts';

const MAX_PROGRAM_BYTES = 1 << 20;
const MAX_REMEMBERED = 64;

/** What the functions of one compilation share. */
export interface CommonEntry {
  codeUnit: number;
  dataUnit: number;
  registers: Architecture['dwarf'];
  returnRegister: number;
  hasExtras: boolean;
  pointerEncoding: number;
  program: Buffer;
}

/** Where a register of the caller is: at an offset from the frame's address, still in place, or not to be had. */
type Saved = number | 'unchanged' | 'unknown';

/** The frame's address, which is the caller's stack pointer, is `base` plus `offset`. */
export interface FrameRule {
  base: 'sp' | 'bp';
  offset: number;
  /** Unknown in the outermost frame, and unchanged while it is in the link register. */
  returnAddress: Saved;
  bp: Saved;
}

interface Row {
  register: number | undefined;
  offset: number;
  returnAddress: Saved;
  bp: Saved;
}

/** Runs call frame instructions (DWARF 5, section 6.4.2) up to `distance` bytes into a function. */
export function ruleAt(common: CommonEntry, program: Buffer, distance: number): FrameRule | undefined {
  const blank: Row = { register: undefined, offset: 0, returnAddress: 'unchanged', bp: 'unchanged' };
  const initial = run(common, common.program, blank, Number.POSITIVE_INFINITY);
  const { register, ...rest } = run(common, program, initial, distance);
  const { sp, bp } = common.registers;
  if (register !== sp && register !== bp) return undefined;
  return { base: register === sp ? 'sp' : 'bp', ...rest };
}

function run(
  { codeUnit, dataUnit, registers, returnRegister }: CommonEntry,
  program: Buffer,
  initial: Row,
  distance: number,
): Row {
  if (program.length > MAX_PROGRAM_BYTES) throw new RangeError('the program is too long');
  const cursor = new Cursor(program);
  const remembered: Row[] = [];
  let row = { ...initial };
  let location = 0;
  const unsigned = () => cursor.varint();
  const scaled = (isSigned = false) => cursor.varint({ isSigned }) * dataUnit;
  const skipBlock = (): Saved => {
    const length = unsigned();
    cursor.position += length;
    return 'unknown';
  };
  const save = (register: number, saved: Saved) => {
    if (register === registers.bp) row.bp = saved;
    if (register === returnRegister) row.returnAddress = saved;
  };
  const restore = (register: number) => save(register, register === registers.bp ? initial.bp : initial.returnAddress);

  while (cursor.position < program.length && location <= distance) {
    const byte = cursor.unsigned(1);
    // Three instructions carry their first operand in the low six bits.
    const operand = byte & 0x3f;
    switch (byte > 0x3f ? byte & 0xc0 : byte) {
      case 0x00: // nop
      case 0x2d: // AARCH64_negate_ra_state: the unwinder drops the signature of every return address
        break;
      case 0x40: // advance_loc
        location += operand * codeUnit;
        break;
      case 0x02: // advance_loc1
      case 0x03: // advance_loc2
      case 0x04: // advance_loc4
        location += cursor.unsigned(2 ** (byte - 2)) * codeUnit;
        break;
      case 0x80: // offset
        save(operand, scaled());
        break;
      case 0x05: // offset_extended
      case 0x11: // offset_extended_sf
        save(unsigned(), scaled(byte === 0x11));
        break;
      case 0xc0: // restore
        restore(operand);
        break;
      case 0x06: // restore_extended
        restore(unsigned());
        break;
      case 0x07: // undefined
        save(unsigned(), 'unknown');
        break;
      case 0x08: // same_value
        save(unsigned(), 'unchanged');
        break;
      case 0x09: // register
      case 0x14: // val_offset
      case 0x15: // val_offset_sf
        save(unsigned(), 'unknown');
        unsigned();
        break;
      case 0x10: // expression
      case 0x16: // val_expression
        save(unsigned(), skipBlock());
        break;
      case 0x0a: // remember_state
        if (remembered.push({ ...row }) > MAX_REMEMBERED) throw new RangeError('too many states');
        break;
      case 0x0b: // restore_state
        row = remembered.pop() ?? row;
        break;
      case 0x0c: // def_cfa
        row.register = unsigned();
        row.offset = unsigned();
        break;
      case 0x12: // def_cfa_sf
        row.register = unsigned();
        row.offset = scaled(true);
        break;
      case 0x0d: // def_cfa_register
        row.register = unsigned();
        break;
      case 0x0e: // def_cfa_offset
        row.offset = unsigned();
        break;
      case 0x13: // def_cfa_offset_sf
        row.offset = scaled(true);
        break;
      case 0x0f: // def_cfa_expression
        skipBlock();
        row.register = undefined;
        break;
      case 0x2e: // GNU_args_size
        unsigned();
        break;
      default:
        return { ...row, register: undefined };
    }
  }
  return row;
}
