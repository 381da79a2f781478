import { readTool } from '../../proc/child.ts';
import type { Limits, Unit } from './systemctl.ts';

/** One thing that a manager logged of a job. */
export interface JobRecord {
  /** `start`, `stop` or `restart`. */
  type: string;
  /** Absent in the record of the job's beginning, which is written only if the job had anything to do. */
  result: string | undefined;
}

// SD_MESSAGE_UNIT_STARTING, _STARTED, _FAILED, _STOPPING and _STOPPED of <systemd/sd-messages.h>.
const JOB_MESSAGES = [
  '7d4958e842da4a758f6c1cdc7b36dcc5',
  '39f53479d3a045ac8e11786248231fbf',
  'be02cf6855d2428ba40df7e9d022f03d',
  'de5b426a63be47a7b6ac3eaac82e2f6f',
  '9d1aaa27d60140bd96365438aad20286',
];
const MAX_RECORDS = 1000;

/** The unit's jobs in this boot since then. A job can come and go between two looks at the unit. */
export async function readJobRecords(unit: Unit, sinceWallMs: number, limits: Limits): Promise<JobRecord[]> {
  const about = unit.user ? [`_UID=${unit.user.uid}`, `USER_UNIT=${unit.name}`] : ['_PID=1', `UNIT=${unit.name}`];
  const args = [
    ...['--no-pager', '--quiet', '--boot', '--output=json', '--output-fields=JOB_TYPE,JOB_RESULT'],
    ...[`--since=@${(Math.max(0, sinceWallMs) / 1000).toFixed(3)}`, `--lines=${MAX_RECORDS}`],
    ...about,
    ...JOB_MESSAGES.map((id) => `MESSAGE_ID=${id}`),
  ];
  const lines = (await readTool('journalctl', args, { ...limits, maxOutputBytes: 4 << 20 })).split('\n');
  return lines
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line))
    .map((entry) => ({ type: entry.JOB_TYPE, result: entry.JOB_RESULT }));
}
