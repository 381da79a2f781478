import { createRequire } from 'node:module';
import type { Duplex } from 'node:stream';

/** Less is not worth a packet. */
const LEAST_RETURNED_BYTES = 128 << 10;

// ssh2 has no public way, which is why package.json fixes its version.
/** Gives the server back all of the window that it has used (RFC 4254, 5.2). */
const { windowAdjust, MAX_WINDOW } = createRequire(import.meta.url)('ssh2/lib/Channel.js') as {
  windowAdjust(channel: Duplex): void;
  MAX_WINDOW: number;
};

interface ChannelState {
  incoming: { window: number };
  outgoing: { state: string };
}

/**
 * Lets the server send more as soon as its data has been read, as OpenSSH does (channel_check_window in channels.c).
 * ssh2 waits until half of the window is used, which halves the speed of a long link. Any other stream is left alone.
 */
export function keepWindowOpen(channel: Duplex): void {
  const { incoming, outgoing } = channel as Partial<ChannelState>;
  if (!incoming || !outgoing) return;
  channel.on('data', () => {
    // Once we have closed it, its number may be another channel's.
    const wantsMore = channel.readableLength === 0 && (outgoing.state === 'open' || outgoing.state === 'eof');
    if (wantsMore && MAX_WINDOW - incoming.window >= LEAST_RETURNED_BYTES) windowAdjust(channel);
  });
}
