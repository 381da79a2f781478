import { basename } from 'node:path';
import type { ProcessInfo } from '../../proc/process-info.ts';
import { readAncestors, readStat } from '../../proc/stat.ts';
import { isInHookSession } from '../../service/hook.ts';
import type { Rule } from '../rule.ts';

/** Why this process must not be acted on; undefined if it may be. */
export function protectionOf(target: ProcessInfo, rule: Rule): string | undefined {
  if (target.pid === 1) return 'it is pid 1';
  if (target.isKernelThread) return 'it is a kernel thread';
  if (target.pid === process.pid) return 'it is resreap itself';
  const ourAncestors = readAncestors({ parentPid: readStat(process.pid)?.parentPid ?? process.ppid });
  if (target.pid === process.ppid || ourAncestors.some(({ pid }) => pid === target.pid)) return 'resreap runs under it';
  if ([target, ...readAncestors(target)].some(isInHookSession)) return 'one of the hooks started it';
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
