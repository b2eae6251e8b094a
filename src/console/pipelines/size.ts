/** Past this size a drawing is slow to make and too large to read. */
const MAX_DRAWN = 400;

/**
 * `needs` has, for each step, the indexes of those that it waits for. A link counts once for each rank that it crosses.
 */
export function isDrawable(needs: number[][]): boolean {
  if (needs.length + needs.flat().length > MAX_DRAWN) return false;
  const ranks: number[] = [];
  const rankOf = (step: number): number => {
    ranks[step] ??= 1 + Math.max(0, ...(needs[step] ?? []).map(rankOf));
    return ranks[step];
  };
  const lengths = needs.flatMap((froms, to) => froms.map((from) => rankOf(to) - rankOf(from)));
  return lengths.reduce((size, length) => size + length, needs.length) <= MAX_DRAWN;
}
