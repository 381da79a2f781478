import { ACK_SLACK_MS, MAX_GRACE_MS, MIN_GRACE_MS } from '../persistence.ts';
import { ABSENT } from './int-map.ts';
import {
  ACKED_HIGH,
  ACKED_LOW,
  COOKIE_HIGH,
  COOKIE_LOW,
  GRACE_MS,
  HAS_ACTIVITY,
  INODE,
  IS_OBJECT,
  NEW,
  OWNER_GROUP,
  PERSISTENT,
  ROW_WORDS,
  SEND_QUEUE,
  SENDING,
  SINCE_ACK,
  SINCE_RECEIVED,
  SINCE_SENT,
  STANDING_MASK,
  STATE,
} from './row.ts';
import type { SocketTable } from './socket-table.ts';

type Standing = typeof NEW | typeof SENDING | typeof PERSISTENT;

/**
 * Gives each socket of a fresh table its standing, age and grace, from what the last table said of it.
 * A confirmation comes too soon after a scan to make any socket persistent that was not so already.
 */
export function follow(table: SocketTable, last: SocketTable | undefined, nowMs: number, isConfirmation = false): void {
  const { words, count } = table;
  // Whole milliseconds, since every fraction would be a heap object.
  table.seenMs = Math.round(nowMs);
  table.ownersEdition = last?.ownersEdition ?? 0;
  const standings: [number, number, number] = [0, 0, 0];
  let nextRow = 0;

  for (let row = 0, at = 0; row < count; row++, at += ROW_WORDS) {
    // The kernel lists sockets in the same order each time, so the row after the last match is nearly always the next.
    const isNext = last !== undefined && isSameSocket(words, at, last, nextRow);
    const lastRow = isNext ? nextRow : (last?.find(table, row) ?? ABSENT);
    let standing: Standing = NEW;
    if (last && lastRow !== ABSENT) {
      standing = noteKnown(table, row, last, lastRow, isConfirmation);
      nextRow = lastRow + 1;
    } else {
      noteNew(table, row);
    }
    words[at + STATE] = ((words[at + STATE] as number) & ~STANDING_MASK) | standing;
    words[at + OWNER_GROUP] = isNext ? (last.words[lastRow * ROW_WORDS + OWNER_GROUP] as number) : 0;
    standings[standing]++;
  }
  table.standings = standings;
}

function isSameSocket(words: Int32Array, at: number, last: SocketTable, lastRow: number): boolean {
  const earlier = last.words;
  const was = lastRow * ROW_WORDS;
  return (
    lastRow < last.count &&
    earlier[was + COOKIE_LOW] === words[at + COOKIE_LOW] &&
    earlier[was + COOKIE_HIGH] === words[at + COOKIE_HIGH] &&
    earlier[was + INODE] === words[at + INODE] &&
    (((words[at + STATE] as number) | (earlier[was + STATE] as number)) & IS_OBJECT) === 0
  );
}

/** Sets the age and the grace of a socket that is seen for the first time. */
function noteNew({ words, agesMs }: SocketTable, row: number): void {
  const at = row * ROW_WORDS;
  const hasActivity = ((words[at + STATE] as number) & HAS_ACTIVITY) !== 0;
  words[at + GRACE_MS] = hasActivity && seemsToStream(words, at) ? MIN_GRACE_MS : 0;
  agesMs[row] = hasActivity ? leastAgeMs(words, at) : 0;
}

/** The same for one that the last table had too. Returns its standing. */
function noteKnown(
  table: SocketTable,
  row: number,
  last: SocketTable,
  lastRow: number,
  isConfirmation: boolean,
): Standing {
  const { words, agesMs } = table;
  const earlier = last.words;
  const at = row * ROW_WORDS;
  const was = lastRow * ROW_WORDS;
  const earlierState = earlier[was + STATE] as number;
  const hasActivity = ((words[at + STATE] as number) & HAS_ACTIVITY) !== 0;
  const silentMs = hasActivity ? (words[at + SINCE_SENT] as number) >>> 0 : 0;
  const ageMs = hasActivity ? leastAgeMs(words, at) : 0;
  const elapsedMs = table.seenMs - last.seenMs;
  const graceMs = earlier[was + GRACE_MS] as number;
  const isAckedAlike =
    words[at + ACKED_LOW] === earlier[was + ACKED_LOW] && words[at + ACKED_HIGH] === earlier[was + ACKED_HIGH];

  if (!isAckedAlike && hasActivity && (earlierState & HAS_ACTIVITY) !== 0) {
    // A peer that had really closed would have answered with a reset: this one is reading.
    const pauseMs = ((earlier[was + SINCE_SENT] as number) >>> 0) + elapsedMs - silentMs;
    words[at + GRACE_MS] = Math.min(MAX_GRACE_MS, Math.max(MIN_GRACE_MS, graceMs, 2 * pauseMs));
    agesMs[row] = ageMs;
    return SENDING;
  }
  const followedMs = (last.agesMs[lastRow] as number) + elapsedMs;
  words[at + GRACE_MS] = graceMs;
  agesMs[row] = Math.max(followedMs, ageMs);
  // Queued data waits on a slow reader, which may open its window only now and then.
  if (silentMs < (words[at + SEND_QUEUE] === 0 ? graceMs : MAX_GRACE_MS)) return SENDING;
  return isConfirmation && (earlierState & STANDING_MASK) !== PERSISTENT ? NEW : PERSISTENT;
}

/** The peer's FIN came no later than its last ACK. */
function leastAgeMs(words: Int32Array, at: number): number {
  return Math.min((words[at + SINCE_SENT] as number) >>> 0, (words[at + SINCE_ACK] as number) >>> 0);
}

/** Its last write came well after the request, and the peer has done nothing since but acknowledge it. */
function seemsToStream(words: Int32Array, at: number): boolean {
  const unsigned = (word: number) => (words[at + word] as number) >>> 0;
  if (unsigned(INODE) === 0 || (unsigned(ACKED_HIGH) === 0 && unsigned(ACKED_LOW) <= 1)) return false;
  const sinceSentMs = unsigned(SINCE_SENT);
  return unsigned(SINCE_RECEIVED) - sinceSentMs > ACK_SLACK_MS && sinceSentMs - unsigned(SINCE_ACK) < ACK_SLACK_MS;
}
