/** Syslog's levels and trace, as pino's numbers: higher is more severe. */
export const LEVELS = {
  trace: 10,
  debug: 20,
  info: 30,
  notice: 35,
  warning: 40,
  error: 50,
  crit: 60,
  alert: 70,
  emerg: 80,
} as const;

export type Level = keyof typeof LEVELS;
export type Threshold = Level | 'off';

const SYSLOG_ORDER: Level[] = ['emerg', 'alert', 'crit', 'error', 'warning', 'notice', 'info', 'debug'];

export function syslogPriority(level: Level): number {
  return SYSLOG_ORDER.indexOf(level === 'trace' ? 'debug' : level);
}

export function passes(level: Level, threshold: Threshold): boolean {
  return threshold !== 'off' && LEVELS[level] >= LEVELS[threshold];
}
