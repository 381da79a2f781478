import { type ChildResult, runTool } from '../../proc/child.ts';
import { hasSystemd } from './unit-state.ts';

export interface HostCommand {
  /** What the journal calls it. */
  description: string;
  words: string[];
  deadlineMs: number;
  /** It starts a daemon that must outlive it. */
  leavesDaemon?: boolean;
}

/** As a transient unit where there is systemd, so that our own unit's sandbox does not bind it, and our end is not its end. */
export function runOnHost(command: HostCommand, stop?: AbortSignal): Promise<ChildResult> {
  const [tool = '', ...args] = hasSystemd() ? asTransientUnit(command) : command.words;
  return runTool(tool, args, { deadlineMs: command.deadlineMs, signal: stop });
}

function asTransientUnit({ description, words, deadlineMs, leavesDaemon }: HostCommand): string[] {
  const properties = [
    `RuntimeMaxSec=${deadlineMs}ms`,
    'KillSignal=SIGKILL',
    `KillMode=${leavesDaemon ? 'process' : 'control-group'}`,
    `Description=${description}`,
    'Environment=LC_ALL=C',
  ];
  const options = ['--quiet', '--wait', '--pipe', '--collect', '--no-ask-password'];
  // systemd expands $NAME in a command line; see "Command lines" in systemd.service(5).
  const literal = words.map((word) => word.replaceAll('$', () => '$$'));
  return ['systemd-run', ...options, ...properties.map((property) => `--property=${property}`), '--', ...literal];
}
