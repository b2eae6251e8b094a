export interface PruneRequest {
  olderThanMs: number;
  dryRun?: boolean;
  /** The `next` of the call before. */
  after?: string;
}

/** `events` counts only those that had outlived their chat. */
export type Pruned = Record<'chats' | 'jobs' | 'runs' | 'tasks' | 'events', number>;

/** `next` is set while there is more to look at. */
export type PruneResult = Pruned & { next?: string };

export function nothingPruned(): Pruned {
  return { chats: 0, jobs: 0, runs: 0, tasks: 0, events: 0 };
}

export function addPruned(total: Pruned, more: Partial<Pruned>): void {
  for (const name of Object.keys(total) as (keyof Pruned)[]) total[name] += more[name] ?? 0;
}

/** Calls until there is no `next`, and adds up. */
export async function pruneAll(call: (after?: string) => Promise<PruneResult>): Promise<Pruned> {
  const total = nothingPruned();
  let after: string | undefined;
  do {
    const result = await call(after);
    addPruned(total, result);
    after = result.next;
  } while (after !== undefined);
  return total;
}
