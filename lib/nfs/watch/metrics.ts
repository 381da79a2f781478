import { CONTAINER_LABELS, containerLabels, type Metric, type Reading } from '../../service/monitoring/metric.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { nameOf, SEVERITY } from '../status.ts';
import type { MountState } from './changes.ts';
import { trafficMetrics } from './traffic-metrics.ts';
import type { Watcher } from './watcher.ts';

const MAX_MOUNTS = 500;
const HEAL_OUTCOMES = ['remounted', 'refused', 'failed', 'budget-spent'];

/** `isCurrent` is false after a failed tick, so that a blind daemon shows no old statuses. */
export function watcherMetrics(watcher: Watcher, isCurrent: () => boolean): Metric[] {
  const states = () => (isCurrent() ? [...watcher.states.values()] : []);
  const severity = ({ status }: MountState) => (status ? SEVERITY[status] : undefined);
  // Past the bound, the worst keep their series.
  const shown = () =>
    states()
      .sort((a, b) => SEVERITY[b.report.status] - SEVERITY[a.report.status])
      .slice(0, MAX_MOUNTS);
  const byMount = (measure: (state: MountState) => number | undefined) => () =>
    shown().flatMap((state): Reading[] => {
      const value = measure(state);
      return value === undefined ? [] : [[{ mount: nameOf(state.report) }, value]];
    });
  const shownRows = () => {
    const reports = new Set(shown().map(({ report }) => report));
    return watcher.inspection.rows.filter(({ report }) => reports.has(report));
  };
  const countBlindSpots = () =>
    states().filter(({ report }) => report.status === 'denied').length + watcher.inspection.hidden;
  return [
    {
      name: 'mounts',
      help: 'Mounts by their status in the last check.',
      labels: ['status'],
      read: () =>
        isCurrent()
          ? Object.keys(SEVERITY).map((status) => [
              { status },
              states().filter(({ report }) => report.status === status).length,
            ])
          : undefined,
    },
    {
      name: 'mount_status',
      help: "1, labelled with the mount's status in the last check.",
      labels: ['mount', 'status'],
      read: () => shown().map(({ report }) => [{ mount: nameOf(report), status: report.status }, 1]),
    },
    {
      name: 'mount_severity',
      help: '0, 1 or 2, as announced after enough failures.',
      labels: ['mount'],
      read: byMount(severity),
    },
    {
      name: 'mount_latency_seconds',
      help: 'How long the last probe took, or has waited.',
      labels: ['mount'],
      read: byMount(({ report }) => report.latencyMs && report.latencyMs / 1000),
    },
    {
      name: 'mount_status_seconds',
      help: 'How long the announced status has lasted.',
      labels: ['mount'],
      read: byMount(({ sinceMs }) => (monotonicMs() - sinceMs) / 1000),
    },
    {
      name: 'mount_holder_info',
      help: '1 for the container that a mount was found in, and for those that hold a copy of a failing one.',
      labels: ['mount', ...CONTAINER_LABELS],
      read: () =>
        shown().flatMap(({ report }) =>
          [report.namespace, ...(report.holders ?? [])].flatMap((holder): Reading[] =>
            holder?.container ? [[{ mount: nameOf(report), ...containerLabels(holder) }, 1]] : [],
          ),
        ),
    },
    ...trafficMetrics(shownRows),
    {
      name: 'blind_spots',
      help: 'Mounts whose health is unknown because we may not look, and processes whose mounts we may not list.',
      read: () => (isCurrent() ? countBlindSpots() : undefined),
    },
    {
      name: 'mount_cautions',
      help: 'What may be wrong with a mount that answers, such as lost locks. The log says what.',
      labels: ['mount'],
      read: () =>
        shownRows().flatMap(({ report, cautions = [] }): Reading[] =>
          cautions.length > 0 ? [[{ mount: nameOf(report) }, cautions.length]] : [],
        ),
    },
    {
      name: 'remounts_total',
      help: 'Remounts, and new reasons for not making one, by outcome.',
      labels: ['outcome'],
      event: 'remount',
      zeroed: () => (watcher.settings.heal ? HEAL_OUTCOMES.map((outcome) => ({ outcome })) : []),
    },
    {
      name: 'budget_spent',
      help: 'Stale mounts left alone because their budget of remounts is spent.',
      read: () => [...watcher.healer.attempts.values()].filter(({ result }) => result?.[0] === 'budget-spent').length,
    },
    {
      name: 'hook_failures_total',
      help: 'Runs of the on-change hook that failed or were dropped.',
      event: 'hook-failed',
    },
  ];
}
