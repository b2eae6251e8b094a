import { text } from 'node:stream/consumers';
import { currentStep } from '../../agent/skills/durable-run.ts';
import type { SkillFiles } from '../../agent/skills/skill.ts';
import { bytesIn } from '../../common/files/file-data.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { MAX_FILES_PER_CALL } from '../../protocol/limits.ts';
import { type CallKey, findCall } from '../../store/rows.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { stableId } from '../threads/ids.ts';
import { discard } from './collect.ts';
import { bytesOf, textOf, wholeFile } from './content.ts';
import { attach, filesInUse, getOwnFile, infoOf } from './files.ts';
import { storeFile } from './upload.ts';

/** A rerun begins as the first run did. If it could list its own earlier saves, it might make more files of them. */
export function discardSavesOf(tx: Tx, thread: Thread, call: CallKey): Promise<void> {
  const ids = Array.from({ length: MAX_FILES_PER_CALL }, (_, index) => idOfSave(thread, call, index + 1));
  return discard(tx, (eb) => eb('id', 'in', ids));
}

function idOfSave(thread: Thread, { turn, step, position }: CallKey, count: number | [string, number]): string {
  return stableId('file', [thread.workflow_id, turn, step, position, count]);
}

/** The `files` of one run of a skill call. Its nth save has the same id in every run. */
export function filesForCall(store: Store, process: string, thread: Thread, call: CallKey): SkillFiles {
  const { turn, step } = call;
  const own = (id: string) => store.read(({ db }) => getOwnFile(db, thread, id));
  let saves = 0;
  const savesByStep = new Map<string | undefined, number>();
  return {
    list: async () => (await store.read(({ db }) => filesInUse(db, thread.n, turn))).map(infoOf),
    read: async (id) => wholeFile(store, await own(id)),
    readText: async (id) => text(textOf(store, await own(id))),
    async *stream(id) {
      yield* bytesOf(store, await own(id));
    },
    async save({ name, type, data }) {
      if (++saves > MAX_FILES_PER_CALL)
        throw new EvercrewError('TOO_MANY', `One call may save at most ${MAX_FILES_PER_CALL} files.`);
      // A step that is recorded does not run again, so its files are counted apart, and a rerun keeps them.
      const within = currentStep();
      const count = (savesByStep.get(within) ?? 0) + 1;
      savesByStep.set(within, count);
      const id = idOfSave(thread, call, within === undefined ? count : [within, count]);
      return storeFile(
        store,
        { name, type, bytes: bytesIn(data) },
        {
          id,
          process,
          user: thread.user,
          async onWhole(tx, n) {
            if ((await findCall(tx.db, call))?.ok !== null)
              throw new EvercrewError('CONFLICT', 'The call has ended, so it can save no more files.');
            await discard(tx, (eb) => eb('id', '=', id));
            await attach(tx, thread.n, [{ n }], { turn, step, role: 'saved' });
          },
        },
      );
    },
  };
}
