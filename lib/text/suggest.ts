/** ` (did you mean X?)` when one of `known` is a slip away from `word`, else nothing. */
export function didYouMean(word: string, known: string[]): string {
  if (word.length > 60) return '';
  const [best] = known
    .map((candidate) => ({ candidate, distance: editDistance(word.toLowerCase(), candidate.toLowerCase()) }))
    .sort((a, b) => a.distance - b.distance);
  return best && best.distance <= Math.min(2, word.length / 2) ? ` (did you mean ${best.candidate}?)` : '';
}

function editDistance(from: string, to: string): number {
  const isSwap = [...from].some(
    (letter, at) => from.slice(0, at) + from.charAt(at + 1) + letter + from.slice(at + 2) === to,
  );
  if (isSwap && from !== to) return 1;
  let above = Array.from({ length: to.length + 1 }, (_, at) => at);
  for (let row = 0; row < from.length; row++) {
    const current = [row + 1];
    for (let at = 0; at < to.length; at++) {
      const replace = (above[at] ?? 0) + (from[row] === to[at] ? 0 : 1);
      current.push(Math.min(replace, (above[at + 1] ?? 0) + 1, (current[at] ?? 0) + 1));
    }
    above = current;
  }
  return above[to.length] ?? 0;
}
