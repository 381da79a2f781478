import { constants, openSync } from 'node:fs';
import { Failure } from '../errors.ts';
import { BackgroundWriter } from './background-writer.ts';
import { lossNotice } from './console.ts';
import type { Destination } from './record.ts';

/** JSON lines in a private file. */
export function fileDestination(path: string, { append = false } = {}): Destination {
  const writer = new BackgroundWriter(
    openPrivate(path, constants.O_WRONLY | constants.O_APPEND | (append ? 0 : constants.O_TRUNC)),
  );
  return {
    write(line) {
      const { lost } = writer;
      writer.lost = 0;
      writer.write(Buffer.from(lost > 0 ? lossNotice(lost) + line : line));
      if (writer.lost > 0) writer.lost += lost;
    },
    drain: () => writer.drain(),
  };
}

/** Root may be told to write in /tmp, so a link is not followed; nor is a FIFO waited for. */
export function openPrivate(path: string, flags: number): number {
  const follow = path.startsWith('/dev/std') ? 0 : constants.O_NOFOLLOW;
  try {
    return openSync(path, flags | follow | constants.O_CREAT | constants.O_NONBLOCK, 0o600);
  } catch (error) {
    throw new Failure(`cannot open ${path}`, error);
  }
}
