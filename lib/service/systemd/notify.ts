import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { readTool } from '../../proc/child.ts';
import { sendDatagram } from '../../sys/ffi/datagram.ts';
import { printable } from '../../text/printable.ts';

const log = channel('service.notify');
let saidFailure = false;

/** Tells systemd, if it started us, as sd_notify(3) does. It never rejects. */
export async function notifySystemd(fields: Record<string, string | number | undefined>): Promise<void> {
  const { NOTIFY_SOCKET } = process.env;
  if (!NOTIFY_SOCKET) return;
  const lines = Object.entries(fields).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${printable(String(value))}`,
  );
  try {
    sendDatagram(NOTIFY_SOCKET, lines.join('\n'));
  } catch (direct) {
    await readTool('systemd-notify', lines, { deadlineMs: 2000, env: { NOTIFY_SOCKET } }).catch((error) => {
      if (!saidFailure) log.warning(`cannot notify systemd: ${describeError(direct)}; ${describeError(error)}`);
      saidFailure = true;
    });
  }
}

/** Only completed ticks feed the watchdog, so the unit's WatchdogSec counts from when the next one is due. */
export function watchdogMicroseconds(tickPeriodMs: number): number | undefined {
  const configured = Number(process.env.WATCHDOG_USEC);
  return configured > 0 ? configured + Math.round(tickPeriodMs * 1000) : undefined;
}
