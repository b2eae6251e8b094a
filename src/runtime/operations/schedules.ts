import type { z } from 'zod';
import { resolveAgent } from '../../core/agents/queries.ts';
import { describeSchedule, getSchedule, listSchedules } from '../../core/schedules/queries.ts';
import { createSchedule, deleteSchedule } from '../../core/schedules/schedules.ts';
import { adoptUserContext } from '../../core/threads/threads.ts';
import { assertMayInstruct, getVisibleThread, ownerFor } from '../../core/users/access.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Page, ScheduleInfo } from '../../protocol/resources.ts';
import type { NewSchedule, ScheduleFilter } from '../../protocol/schemas/input.ts';
import type { Store } from '../../store/store.ts';
import type { OperationRunner } from './runner.ts';

export class ScheduleOperations {
  readonly #runner: OperationRunner;
  readonly #store: Store;

  constructor(runner: OperationRunner, store: Store) {
    this.#runner = runner;
    this.#store = store;
  }

  async create({
    agent: name,
    chat: chatId,
    timezone = 'UTC',
    ...request
  }: z.output<typeof NewSchedule>): Promise<ScheduleInfo> {
    const { caller } = this.#runner;
    const owner = ownerFor(caller, request);
    const named = name && (await this.#store.read((reading) => resolveAgent(reading, caller, name)));
    if (chatId) await this.#runner.checkInput('chat', chatId);
    else if (named) await this.#runner.checkNewWork(named, request);
    return this.#store.write(async (tx) => {
      // An operator who acts for a user reaches only that user's chats.
      const viewer = owner.user === undefined ? caller : { user: owner.user };
      const chat = chatId === undefined ? undefined : await getVisibleThread(tx.db, viewer, 'chat', chatId);
      if (chat) assertMayInstruct(caller, chat);
      const agent = named ?? chat?.agent ?? '';
      if (chat && chat.agent !== agent)
        throw new EvercrewError(
          'BAD_REQUEST',
          `The chat "${chat.id}" is with the agent "${chat.agent}", not "${agent}".`,
        );
      // Its jobs take the chat's context, which must not be one from an earlier sign-in with more rights.
      if (chat && !caller.operator) await adoptUserContext(tx, chat.n, caller.context);
      const origin = caller.operator ? 'operator' : 'user';
      return describeSchedule(tx, await createSchedule(tx, { ...request, ...owner, timezone, agent, chat, origin }));
    });
  }

  get(id: string): Promise<ScheduleInfo> {
    return this.#store.read(async (reading) =>
      describeSchedule(reading, await getSchedule(reading.db, this.#runner.caller, id)),
    );
  }

  list(filter: z.output<typeof ScheduleFilter>): Promise<Page<ScheduleInfo>> {
    return this.#runner.listing(filter, listSchedules);
  }

  delete(id: string): Promise<void> {
    return this.#store.write((tx) => deleteSchedule(tx, this.#runner.caller, id));
  }
}
