import { basename } from 'node:path';
import type { ProcessInfo } from '../../proc/process-info.ts';
import type { Kinship } from '../reading/kinship.ts';
import type { Rule } from '../rule.ts';

const KINSHIPS = {
  self: 'it is resreap itself',
  ancestor: 'resreap runs under it',
  hook: 'one of the hooks started it',
};

/** Why this process must not be acted on; undefined if it may be. */
export function protectionOf(target: ProcessInfo, rule: Rule, kinship: Kinship): string | undefined {
  if (target.pid === 1) return 'it is pid 1';
  if (target.isKernelThread) return 'it is a kernel thread';
  if (kinship !== 'none') return KINSHIPS[kinship];
  if (rule.match.processes?.some(({ pid }) => pid === target.pid)) return undefined;
  const daemon = essentialDaemon(target);
  return daemon && `it is ${daemon}, which only --pid can name`;
}

function essentialDaemon({ name, executable = '' }: Pick<ProcessInfo, 'name' | 'executable'>): string | undefined {
  const names = [name, basename(executable)];
  if (names.some((one) => /^sshd(-session|-auth)?$/.test(one))) return 'sshd';
  const isSystemd = /^(\/usr)?\/lib\/systemd\//.test(executable) || names.some((one) => /^systemd(-|$)/.test(one));
  return isSystemd ? 'a part of systemd' : undefined;
}
