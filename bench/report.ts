export const missedTargets = [];

export function heading(text) {
  console.log(`\n## ${text}`);
}

export function figure(name, value, unit) {
  console.log(`  ${name.padEnd(58)}${value.toFixed(value < 100 ? 1 : 0).padStart(9)} ${unit}`);
}

/** A ratio to a peer of the same run, with `atLeast` or `atMost` if it is a target. */
export function ratio(name, value, { atLeast, atMost } = {}) {
  const holds = value >= (atLeast ?? 0) && value <= (atMost ?? Number.POSITIVE_INFINITY);
  const target = atLeast ? `at least ${atLeast}` : atMost && `at most ${atMost}`;
  console.log(
    `  ${name.padEnd(58)}${value.toFixed(2).padStart(9)} x${target ? `  target ${target}: ${holds ? 'holds' : 'MISSED'}` : ''}`,
  );
  if (!holds) missedTargets.push(name);
}
