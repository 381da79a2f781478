import { formatDuration } from '../text/duration.ts';
import { plural } from '../text/printable.ts';
import { describeFrame, keyOf, tellingFrames } from './blame.ts';
import { describeGroup } from './descriptors/wording.ts';
import type { Site } from './ranking.ts';
import type { TraceReport } from './report.ts';

const MAX_CALLERS = 4;
const INDENT = ' '.repeat(7);

/** The lines of a report, without its diagnosis. They are as untrusted as the report. */
export function formatTrace(report: TraceReport): string[] {
  const { watchedMs, open, grownBy, sites, moreSites, inUse, notes } = report;
  const change = grownBy === 0 ? `stayed at ${open}` : `went from ${open - grownBy} to ${open}`;
  const young = inUse > 0 ? ` ${plural(inUse, 'is', 'are')} too new to judge, or still in use.` : '';
  return [
    `In ${formatDuration(watchedMs)} its descriptors ${change}.${young}`,
    ...sites.flatMap((site) => ['', ...formatSite(site)]),
    ...(moreSites > 0 ? ['', `and ${plural(moreSites, 'more place')}`] : []),
    ...(notes.length > 0 ? ['', ...notes.map((note) => `Note: ${note}.`)] : []),
  ];
}

function formatSite({ count, where, frame, role, groups, stack, openedBy }: Site): string[] {
  const telling = tellingFrames({ frames: stack });
  const at = telling.findIndex((one) => frame && keyOf(one) === keyOf(frame));
  const [opening] = tellingFrames({ frames: openedBy ?? [] });
  const inner = telling[0];
  const remark = frame?.origin === 'application' ? '' : ' (no application frame)';
  const details = [
    ...groups.map((group) => `${role} ${group.count} ${describeGroup(group)}`),
    ...(at > 0 && inner ? [`through ${describeFrame(inner)}`] : []),
    ...telling.slice(at + 1, at + 1 + MAX_CALLERS).map((caller) => `called from ${describeFrame(caller)}`),
    ...(opening
      ? [`first opened, perhaps for a pool or by accept, at ${describeFrame(opening)}, which may be correct`]
      : []),
  ];
  return [
    `${String(count).padStart(5)}  ${frame ? describeFrame(frame) : where}${remark}`,
    ...details.map((line) => INDENT + line),
  ];
}
