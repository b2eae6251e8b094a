export function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** By nearest rank. Fewer than 20 samples have none. */
export function percentile95(samples: number[]): number | undefined {
  return samples.length < 20 ? undefined : samples.toSorted((a, b) => a - b)[Math.ceil(samples.length * 0.95) - 1];
}

/** The lowest and the highest of the rounds' medians. */
export function spreadOf(rounds: number[][]): [number, number] {
  const medians = rounds.map(median);
  return [Math.min(...medians), Math.max(...medians)];
}

/** Two digits are all that runs agree on. */
export function round(value: number): string {
  return Math.abs(value) >= 9.95 ? value.toFixed(0) : value.toPrecision(2);
}
