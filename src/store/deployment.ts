/** The store's one row about itself: its id, its prefix, and the Temporal namespace that it last ran with. */
import type { Db } from './store.ts';

export function readDeployment(db: Db) {
  return db.selectFrom('deployment').selectAll().executeTakeFirstOrThrow();
}

export async function recordNamespace(db: Db, namespaceId: string, place: string): Promise<void> {
  await db.updateTable('deployment').set({ namespace_id: namespaceId, place }).execute();
}
