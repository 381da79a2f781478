import { constants } from 'node:os';
import { Failure } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import { readProcFile } from './procfs.ts';
import type { SignalName } from './signals.ts';

export interface ProcessStatus {
  /** The effective ids, as our user namespace numbers them. */
  uid: number;
  gid: number;
  /** Whoever started it, which differs from `uid` in a set-user-ID program. */
  realUid: number;
  /** Its pid as it sees it itself, which differs in a container. */
  innerPid: number;
  /** Bit N-1 is set if it has a handler for signal N. */
  caughtSignals: bigint;
}

export function readStatus(pid: number): ProcessStatus {
  return parseStatus(readProcFile(`${pid}/status`));
}

// proc_pid_status(5)
// Uid:	1000	0	0	0     NSpid:	48213	1     SigCgt:	2000000101005ccf
export function parseStatus(text: string): ProcessStatus {
  const fieldsOf = (name: string) => new RegExp(`^${name}:\\t(.*)`, 'm').exec(text)?.[1]?.split('\t');
  const uid = Number(fieldsOf('Uid')?.[1]);
  const realUid = Number(fieldsOf('Uid')?.[0]);
  const gid = Number(fieldsOf('Gid')?.[1]);
  const innerPid = Number((fieldsOf('NSpid') ?? fieldsOf('Pid'))?.at(-1));
  const caught = fieldsOf('SigCgt')?.[0] ?? '';
  if (Number.isNaN(uid + gid + innerPid) || !/^[0-9a-f]+$/.test(caught)) {
    throw new Failure(`cannot parse status ${quoted(text)}`);
  }
  return { uid, gid, realUid, innerPid, caughtSignals: BigInt(`0x${caught}`) };
}

export function catches({ caughtSignals }: ProcessStatus, signal: SignalName): boolean {
  return ((caughtSignals >> BigInt(constants.signals[signal] - 1)) & 1n) === 1n;
}
