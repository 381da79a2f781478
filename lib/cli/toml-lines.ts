import { parse } from 'smol-toml';

/**
 * The line that sets the value at `path`, or else its nearest table. The parser keeps no
 * positions, so this finds the shortest start of the file in which the value exists.
 */
export function lineOf(text: string, path: PropertyKey[]): number {
  const lines = text.split('\n');
  const parsedUpTo = (count: number) => {
    try {
      return parse(lines.slice(0, count).join('\n'));
    } catch {
      return undefined;
    }
  };
  const whole = parsedUpTo(lines.length);
  let known = path;
  while (known.length > 0 && valueAt(whole, known) === undefined) known = known.slice(0, -1);
  if (known.length === 0) return 1;

  // The value is absent from the first `without` lines, and present once the statement at line `within` ends.
  let [without, within] = [0, lines.length];
  const endOfStatement = (count: number) => {
    let end = count;
    while (end < lines.length && !parsedUpTo(end)) end++;
    return end;
  };
  while (within - without > 1) {
    const middle = (without + within) >> 1;
    const end = endOfStatement(middle);
    if (valueAt(parsedUpTo(end), known) === undefined) without = end;
    else within = middle;
  }
  // In a list over several lines, point at the entry.
  const value = valueAt(whole, known);
  const wanted =
    typeof known.at(-1) === 'number' && typeof value !== 'object'
      ? value
      : known.findLast((key) => typeof key === 'string');
  const statement = lines.slice(without, endOfStatement(without + 1));
  return (
    without +
    1 +
    Math.max(
      0,
      statement.findIndex((line) => line.includes(String(wanted))),
    )
  );
}

function valueAt(root: unknown, path: PropertyKey[]): unknown {
  return path.reduce<unknown>(
    (value, key) =>
      typeof value === 'object' && value !== null && Object.hasOwn(value, key) ? Reflect.get(value, key) : undefined,
    root,
  );
}
