import type { SourceName } from '../net/socket.ts';
import { DEFAULT_INCIDENT_BYTES } from './incidents/store.ts';
import type { Rule } from './rule.ts';

export interface ReaperSettings {
  rules: Rule[];
  intervalMs: number;
  dryRun: boolean;
  source: SourceName;
  namespaces: 'all' | 'own';
  maxActionsPerScan: number;
  /** Where budgets and incident records are kept; undefined keeps nothing. */
  stateDir: string | undefined;
  maxIncidentBytes: number;
}

export const DEFAULT_SETTINGS: Omit<ReaperSettings, 'rules'> = {
  intervalMs: 2000,
  dryRun: false,
  source: 'netlink',
  namespaces: 'all',
  maxActionsPerScan: 8,
  stateDir: undefined,
  maxIncidentBytes: DEFAULT_INCIDENT_BYTES,
};
