import { runTool } from '../child.ts';

const LINKS_AT_ONCE = 2000;

/**
 * For links such as `/proc/PID/cwd`, the device that each leads to, as the mount table spells it. One that cannot be
 * told is left out. `--cached=always` never asks a server (AT_STATX_DONT_SYNC, in statx(2)). It runs in a child with
 * a deadline all the same.
 */
export async function devicesBehind(links: string[], deadlineMs: number): Promise<Map<string, string>> {
  const devices = new Map<string, string>();
  for (let at = 0; at < links.length; at += LINKS_AT_ONCE) {
    const args = ['--cached=always', '--dereference', '--format=%d %n', '--', ...links.slice(at, at + LINKS_AT_ONCE)];
    const result = await runTool('stat', args, { deadlineMs, maxOutputBytes: 1 << 20 }).catch(() => undefined);
    for (const [, number, link = ''] of (result?.stdout ?? '').matchAll(/^(\d+) (\S+)$/gm))
      devices.set(link, splitDevice(Number(number)));
  }
  return devices;
}

/** From `00:2f`, as `maps` and `locks` spell it. */
export function deviceFromHex(text: string): string {
  return text.replace(/[\da-f]+/g, (digits) => String(Number.parseInt(digits, 16)));
}

/** As new_decode_dev does, in linux/kdev_t.h. */
function splitDevice(number: number): string {
  return `${(number >>> 8) & 0xfff}:${(number & 0xff) | ((number >>> 12) & 0xfff00)}`;
}
