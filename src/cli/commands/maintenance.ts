import { once } from 'node:events';
import { pruneAll } from '../../core/retention/tally.ts';
import { type Target, withMaintenance } from '../client/connect.ts';
import { EXIT } from '../exit.ts';
import { escapeJson, print, printJson, writeOut } from '../print.ts';
import { count, duration } from '../text.ts';

export async function prune(
  options: Target & { olderThan: number; dryRun?: boolean; json?: boolean },
): Promise<number> {
  const { olderThan: olderThanMs, dryRun = false } = options;
  const pruned = await withMaintenance(options, (maintenance) =>
    pruneAll((after) => maintenance.prune({ olderThanMs, dryRun, after })),
  );
  const counts = Object.entries(pruned).flatMap(([name, n]) => (n > 0 ? [count(n, name.slice(0, -1))] : []));
  if (options.json) printJson({ ...pruned, dryRun });
  else print(`${dryRun ? 'Would delete' : 'Deleted'} ${counts.join(', ') || 'nothing'}.`);
  return EXIT.ok;
}

export async function backlog(options: Target & { json?: boolean }): Promise<number> {
  const info = await withMaintenance(options, (maintenance) => maintenance.backlog());
  const { waiting, limit, held, ageMs } = info;
  const capacity = held > 0 ? `${held}, the oldest for ${duration(ageMs)}` : 'none';
  if (options.json) printJson(info);
  else
    print(
      `Messages and jobs that have yet to start: ${waiting} of at most ${limit}\nWaiting for capacity: ${capacity}`,
    );
  return EXIT.ok;
}

export function exportChat(id: string, options: Target): Promise<number> {
  return withMaintenance(options, async (maintenance) => {
    for await (const text of await maintenance.exportChat(id)) {
      if (!writeOut(escapeJson(text))) await once(process.stdout, 'drain');
    }
    return EXIT.ok;
  });
}
