import type { ProcessInfo } from '../../proc/process-info.ts';
import { boundedLabel, type Metric, type Reading } from '../../service/monitoring/metric.ts';
import type { Outage } from '../acting/outages.ts';
import { msUntilExhausted } from '../deciding/forecast.ts';
import { programNameOf } from '../deciding/service.ts';
import type { ScanResult } from '../reaper.ts';
import type { ReaperSettings } from '../settings.ts';
import { containerMetrics } from './container-metrics.ts';
import { unownedOverLimit } from './reporter.ts';

const MAX_SERVICES = 20;
const COUNTED_OUTCOMES = ['ended', 'restarted', 'signalled', 'survived', 'spared', 'deferred', 'failed'];

export interface ReaperView {
  settings(): ReaperSettings;
  /** Undefined unless the last scan succeeded, so that a blind daemon shows no old numbers. */
  lastScan(): ScanResult | undefined;
  outages(): Outage[];
  redisConnected(): boolean | undefined;
}

type Assessed = ScanResult['assessments'][number];

export function reaperMetrics({ settings, lastScan, outages, redisConnected }: ReaperView): Metric[] {
  const bounded = boundedLabel(MAX_SERVICES);
  const serviceLabel = (process: ProcessInfo) => bounded(programNameOf(process));
  const fromScan =
    <Value>(read: (scan: ScanResult) => Value) =>
    () => {
      const scan = lastScan();
      return scan && read(scan);
    };
  const byService = (measure: (one: Assessed) => number | undefined, combine: (a: number, b: number) => number) =>
    fromScan(({ assessments }) => {
      const values = new Map<string, number>();
      for (const one of assessments) {
        const value = measure(one);
        if (value === undefined) continue;
        const service = serviceLabel(one.holder.process);
        const earlier = values.get(service);
        values.set(service, earlier === undefined ? value : combine(earlier, value));
      }
      return [...values].map(([service, value]): Reading => [{ service }, value]);
    });
  const byRule = (counts: (one: Assessed) => boolean) =>
    fromScan(({ assessments }) =>
      settings().rules.map(
        ({ name }): Reading => [
          { rule: name },
          assessments.filter((one) => one.rule.name === name && counts(one)).length,
        ],
      ),
    );
  const sum = (a: number, b: number) => a + b;

  return [
    {
      name: 'close_wait_sockets',
      help: 'CLOSE_WAIT sockets in the last scan: new, sending or persistent.',
      labels: ['standing'],
      read: fromScan(({ survey }) =>
        Object.entries(survey.counts).map(([standing, count]): Reading => [{ standing }, count]),
      ),
    },
    {
      name: 'network_namespaces',
      help: 'Network namespaces in the last scan.',
      read: fromScan(({ survey }) => survey.namespaces),
    },
    {
      name: 'source_info',
      help: 'The socket source in use.',
      labels: ['source'],
      read: fromScan(({ survey }): Reading[] => [[{ source: survey.source }, 1]]),
    },
    {
      name: 'blind_spots',
      help: 'What the last scan could not see or judge, by kind.',
      labels: ['kind'],
      read: fromScan(({ survey, assessments }): Reading[] => [
        [{ kind: 'processes' }, survey.blind.processes],
        [{ kind: 'namespaces' }, survey.blind.namespaces],
        [{ kind: 'host' }, Number(survey.blind.host !== undefined)],
        [{ kind: 'mptcp' }, Number(survey.blind.mptcp !== undefined)],
        [{ kind: 'dead_sockets' }, Number(survey.blind.deadSockets !== undefined)],
        [{ kind: 'unowned_sockets' }, unownedOverLimit(survey, settings().rules).length],
        [{ kind: 'verdicts' }, assessments.filter(({ verdict }) => verdict.kind === 'unknown').length],
      ]),
    },
    {
      name: 'rule_armed',
      help: '1 if the rule may act, 0 if it only reports or this is a dry run.',
      labels: ['rule'],
      read: () =>
        settings().rules.map(({ name, action }) => [{ rule: name }, Number(action !== 'report' && !settings().dryRun)]),
    },
    {
      name: 'offenders',
      help: 'Processes over a limit of the rule.',
      labels: ['rule'],
      read: byRule(({ verdict }) => verdict.kind === 'offends'),
    },
    {
      name: 'budget_spent',
      help: 'Offenders left running because their service has spent its budget.',
      labels: ['rule'],
      read: byRule(({ restraint }) => restraint?.kind === 'budget-spent'),
    },
    {
      name: 'outcomes_total',
      help: 'Finished responses to an offender, by how they ended.',
      labels: ['rule', 'outcome'],
      event: 'outcome',
      zeroed: () =>
        settings().rules.flatMap(({ name, action }) =>
          action === 'report' ? [] : COUNTED_OUTCOMES.map((outcome) => ({ rule: name, outcome })),
        ),
    },
    {
      name: 'units_down',
      help: 'Units that an action left down, or may have, until each runs again.',
      read: () => new Set(outages().flatMap(({ fate }) => fate.units)).size,
    },
    {
      name: 'containers_down',
      help: 'Containers that an action left down, or may have, until each runs again.',
      read: () => new Set(outages().flatMap(({ fate }) => fate.containers)).size,
    },
    {
      name: 'port_down',
      help: 'A port or Unix socket that did not come back after an action, until it listens again.',
      labels: ['service', 'port'],
      read: () =>
        outages().flatMap(({ service, fate }) =>
          fate.ports.map((port): Reading => [{ service: bounded(service), port: String(port) }, 1]),
        ),
    },
    { name: 'revivals_total', help: 'Units that were started again after our signal.', event: 'unit-revived' },
    {
      name: 'futile_actions_total',
      help: 'Actions after which other processes still held the sockets.',
      event: 'sockets-remain',
    },
    {
      name: 'service_close_wait_sockets',
      help: 'Persistent CLOSE_WAIT sockets of the service.',
      labels: ['service'],
      read: byService(({ holder }) => holder.sockets.length, sum),
    },
    {
      name: 'service_dead_sockets',
      help: 'Dead sockets of the service, when a rule has a dead limit.',
      labels: ['service'],
      read: byService(({ holder }) => holder.now.dead, sum),
    },
    {
      name: 'service_descriptor_ratio',
      help: "Open descriptors over the soft limit, for the service's fullest process.",
      labels: ['service'],
      read: byService(
        ({ holder: { now } }) => (now.descriptors?.limit ? now.descriptors.open / now.descriptors.limit : undefined),
        Math.max,
      ),
    },
    {
      name: 'service_exhaustion_seconds',
      help: 'Forecast time until the service runs out of descriptors; absent while it does not grow.',
      labels: ['service'],
      read: byService(({ holder }) => {
        const ms = msUntilExhausted(holder);
        return ms && ms / 1000;
      }, Math.min),
    },
    ...containerMetrics(() => lastScan()?.assessments.map(({ holder }) => holder)),
    {
      name: 'redis_connected',
      help: '1 while subscribed to kill orders; absent without Redis.',
      read: () => (redisConnected() === undefined ? undefined : Number(redisConnected())),
    },
    {
      name: 'orders_refused_total',
      help: 'Kill orders for this host that were not carried out.',
      event: 'order-refused',
    },
    { name: 'state_failures_total', help: 'Failed writes of budgets or incident records.', event: 'state-failed' },
  ];
}
