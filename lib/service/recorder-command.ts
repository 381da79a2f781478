import type { Invocation } from '../cli/invocation.ts';
import { print } from '../cli/output.ts';
import { readUserBytes } from '../cli/user-file.ts';
import { formatRecord, type LogRecord } from '../diag/log/record.ts';
import { RING_BYTES } from '../diag/log/spec.ts';
import { decodeFrames, ringOf } from '../diag/recorder/format.ts';
import { plural, printableJson } from '../text/printable.ts';

export async function run(flags: Invocation): Promise<number> {
  const [path = ''] = flags.operands;
  const frames = decodeFrames(ringOf(await readUserBytes(path, { maxBytes: RING_BYTES.most }), path));
  const records = frames.flatMap(({ sequence, line }, at): LogRecord[] => {
    const record: LogRecord = JSON.parse(line);
    const missing = sequence - (frames[at - 1]?.sequence ?? sequence) - 1;
    const gap: LogRecord = {
      level: 'warning',
      time: record.time,
      channel: 'diag',
      msg: `${plural(missing, 'record')} missing here: torn, or never written`,
    };
    return missing > 0 ? [gap, record] : [record];
  });
  print(
    records.map((record) =>
      flags.has('json') ? printableJson(JSON.stringify(record)) : formatRecord(record, record.time),
    ),
  );
  return 0;
}
