import { TAgentMode } from 'evercrew';
import { calls, fails, finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { agentOn, record } from '../../support/library.js';
import { until } from '../../support/processes.js';

const EVENTS = ['TasksAdded', 'SubTasksAdded', 'TasksUpdated', 'TasksCompleted', 'TasksCleared'];
const task = (description, status = 'planned', more = {}) => ({ description, status, ...more });
const together = (...replies) => ({ calls: replies.flatMap((reply) => reply.calls) });
const update = (taskId, status) => calls('_sre_UpdateTasks', { taskId, status });

test('a plan is made, broken down, worked off and cleared, with an event for each step', async () => {
  const { agent, model } = await agentOn(
    [
      together(
        calls('_sre_Plan_Tasks', { tasksList: { 1: { description: 'Shop', summary: 'S' }, constructor: 'Cook' } }),
        calls('_sre_AddSubTasks', { taskId: 1, subTasksList: '{"a": "Milk"}' }),
        update('1.a', 'completed'),
        calls('_sre_TasksCompleted'),
        update('toString', 'ongoing'),
        update('1', 'finished'),
      ),
      'Half done.',
      together(
        update('1', 'completed'),
        update('constructor', 'completed'),
        calls('_sre_TasksCompleted'),
        calls('_sre_clearTasks'),
      ),
      'Done.',
    ],
    { mode: TAgentMode.PLANNER },
  );
  const events = record(agent, EVENTS);
  const chat = agent.chat();
  await chat.prompt('Dinner');

  const added = { 1: task('Shop', 'planned', { summary: 'S' }), constructor: task('Cook') };
  const withMilk = (status) => ({ ...added, 1: { ...added[1], subtasks: { a: task('Milk', status) } } });
  expect((await chat.info()).plan).toEqual(withMilk('completed'));
  expect(model.requests[0].tools).toEqual([
    '_sre_Plan_Tasks',
    '_sre_AddSubTasks',
    '_sre_UpdateTasks',
    '_sre_TasksCompleted',
    '_sre_clearTasks',
  ]);
  expect(model.requests[1].results.slice(3)).toEqual([
    { error: 'These tasks are still open: 1 (planned), constructor (planned).' },
    { error: 'The plan has no task "toString". Its tasks are: 1, 1.a, constructor.' },
    { error: expect.stringMatching(/^Bad arguments for _sre_UpdateTasks. status: .*planned/) },
  ]);

  await chat.prompt('Go on');
  await until(() => events.length === 7);
  expect(events.slice(0, 3)).toEqual([
    ['TasksAdded', added, added],
    ['SubTasksAdded', '1', { a: task('Milk') }, withMilk('planned')],
    ['TasksUpdated', '1.a', 'completed', withMilk('completed')],
  ]);
  expect(events.slice(5)).toMatchObject([
    ['TasksCompleted', { 1: { status: 'completed' } }],
    ['TasksCleared', {}],
  ]);
  expect((await chat.info()).plan).toEqual({});
});

test("with workers, a task's status follows its job, and workers know nothing of the plan", async () => {
  const dispatch = (task, taskId) => calls('_sre_Worker_Dispatch', { task, taskId });
  const plan = calls('_sre_Plan_Tasks', { tasksList: ['Good', 'Bad', 'Other'] });
  const { agent, model } = await agentOn(
    {
      chat: ({ messages }) =>
        messages.length > 2
          ? 'Noted.'
          : together(plan, dispatch('Good', 1), dispatch('Bad', '2'), dispatch('Lost', '9'), dispatch('Free', null)),
      worker: ({ prompt }) => (prompt === 'Bad' ? fails(400) : finishes('Done.')),
    },
    { mode: [TAgentMode.PLANNER, TAgentMode.WORKER] },
  );
  const events = record(agent, ['TasksUpdated']);
  await agent.prompt('Go');
  await until(() => events.length === 4);

  const statuses = (id) => events.filter(([, taskId]) => taskId === id).map(([, , status]) => status);
  expect([statuses('1'), statuses('2')]).toEqual([
    ['ongoing', 'completed'],
    ['ongoing', 'planned'],
  ]);
  expect((await agent.jobs.list()).map(({ task }) => task)).toEqual(['Good', 'Bad', 'Free']);
  const worker = model.requests.find(({ from }) => from === 'worker');
  expect([worker.tools, worker.messages[0].content.includes('_sre_')]).toEqual([[], false]);
});
