/** Replies call these fields `chatId` and so on, so that is what people write when they filter by one. */
export const FILTER_ALIASES = new Map([
  ['agentId', 'agent'],
  ['chatId', 'chat'],
  ['jobId', 'job'],
  ['userId', 'user'],
]);

/** The name among `known` that a filter's name stands for. Its own name wins if that is given too. */
export function resolveAlias(name: string, known: readonly string[], given: readonly string[]): string {
  const meant = FILTER_ALIASES.get(name);
  return meant && known.includes(meant) && !given.includes(meant) ? meant : name;
}

export function resolveAliases<Filter extends object>(filter: Filter, known: readonly string[]): Filter {
  const entries = Object.entries(filter).filter(([, value]) => value !== undefined);
  const given = entries.map(([name]) => name);
  return Object.fromEntries(entries.map(([name, value]) => [resolveAlias(name, known, given), value])) as Filter;
}
