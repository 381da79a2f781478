import { type ChildResult, runTool } from '../../proc/child.ts';
import type { Limits } from './systemctl.ts';
import { hasSystemd } from './unit-state.ts';

/**
 * Runs a command in a unit of its own, where systemd can make one. It is then free of our sandbox and our priority,
 * and what it leaves running does not end with us.
 */
export function runOutsideOurUnit([program = '', ...args]: string[], limits: Limits): Promise<ChildResult> {
  const options = { ...limits, maxOutputBytes: 4 << 20 };
  if (!hasSystemd()) return runTool(program, args, options);
  const unit = ['--quiet', '--wait', '--pipe', '--collect', '--no-ask-password', '--description=A command of opswatch'];
  const properties = [
    'KillMode=process',
    `RuntimeMaxSec=${Math.ceil(limits.deadlineMs / 1000)}`,
    // Where Podman finds this variable, it leaves the container's conmon in the unit that ran it.
    'UnsetEnvironment=INVOCATION_ID',
  ].map((property) => `--property=${property}`);
  // systemd would expand $NAME in an argument: systemd.service(5), under Command Lines.
  const literal = args.map((arg) => arg.replaceAll('$', '$$$$'));
  return runTool('systemd-run', [...unit, ...properties, '--', program, ...literal], options);
}
