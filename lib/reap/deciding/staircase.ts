import type { Count } from './series.ts';

export interface Growth {
  count: number;
  windowMs: number;
}

/** What is kept of a process's descriptors for longer than a window, to see a leak that comes in rare steps. */
export interface Staircase {
  /** The quarter of a window that is under way, and the lowest count in it so far. */
  quarter: { startMs: number; floor: number };
  floorBefore: number;
  /** Rises of the floor that it has not given back, the oldest first. */
  steps: { atMs: number; by: number; endMs: number }[];
}

/** Two steps could be a service that warms up. */
const LEAST_STEPS = 3;
const MAX_STEPS = 16;
/** Room for a job that runs a little late. */
const MARGIN = 1.25;

export function startStaircase({ atMs, count }: Count): Staircase {
  return { quarter: { startMs: atMs, floor: count }, floorBefore: count, steps: [] };
}

/** The staircase after one more count. */
export function climb(staircase: Staircase, { atMs, count }: Count, growth: Growth): Staircase {
  const { quarter, floorBefore } = staircase;
  if (atMs - quarter.startMs < growth.windowMs / 4) {
    return { ...staircase, quarter: { ...quarter, floor: Math.min(quarter.floor, count) } };
  }
  const steps = withRise(staircase.steps, quarter.floor - floorBefore, { atMs: quarter.startMs, endMs: atMs }, growth);
  return { quarter: { startMs: atMs, floor: count }, floorBefore: quarter.floor, steps };
}

/** A leak in steps that is still going on, with a window in which it would count as steady. */
export function findSteps({ steps }: Staircase, nowMs: number, growth: Growth) {
  const grown = steps.reduce((sum, { by }) => sum + by, 0);
  const last = steps.at(-1);
  if (!last || steps.length < LEAST_STEPS || grown < growth.count) return undefined;
  const gapMs = Math.max(...steps.map(({ atMs }, at) => atMs - (steps[at - 1]?.atMs ?? atMs)));
  if (nowMs - last.endMs > 2 * gapMs) return undefined;
  // Each quarter must hold a quarter of the growth. A step's time is known only to a quarter of the present window.
  const stepsPerQuarter = Math.ceil(growth.count / 4 / (grown / steps.length));
  const quarterMs = stepsPerQuarter * (gapMs + growth.windowMs / 4) * MARGIN;
  return { count: steps.length, grown, gapMs, steadyWindowSeconds: Math.ceil((4 * quarterMs) / 1000) };
}

function withRise(steps: Staircase['steps'], by: number, when: { atMs: number; endMs: number }, growth: Growth) {
  if (by <= -growth.count / 8) return [];
  if (by < growth.count / 8) return steps;
  const last = steps.at(-1);
  // A rise that goes on from one quarter into the next, as while a pool fills, is one step.
  if (last?.endMs === when.atMs) return [...steps.slice(0, -1), { ...last, by: last.by + by, endMs: when.endMs }];
  return [...steps, { ...when, by }].slice(-MAX_STEPS);
}
