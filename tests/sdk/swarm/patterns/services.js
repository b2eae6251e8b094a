import { Agent } from 'evercrew/swarm';
import { expect, test } from 'vitest';
import { answering, failureOf, hears, join, own, unique } from '../helpers.js';

export function services(url) {
  test('state that a constructor loads comes from the last life, and is private', async () => {
    class Counter extends Agent {
      constructor(options) {
        super(options);
        this.state = this.requestService('storage', { action: 'get', key: `count-${this.id}` });
      }
    }
    const name = unique('Counter');
    const first = own(new Counter({ name }));
    await first.connect(url);
    expect(await first.state).toBeNull();
    await first.requestService('storage', { action: 'set', key: `count-${name}`, value: { n: 1 } });
    await first.disconnect();

    const second = own(new Counter({ name }));
    await second.connect(url);
    expect(await second.state).toEqual({ n: 1 });
    expect(await (await join(url)).requestService('storage', { action: 'list' })).toEqual([]);
    expect(await second.requestService('storage', { action: 'list', prefix: 'count' })).toEqual([`count-${name}`]);
    expect(await second.requestService('storage', { action: 'delete', key: `count-${name}` })).toEqual({
      success: true,
    });
    expect(await second.requestService('storage', { action: 'list' })).toEqual([]);
  });

  test('the model answers, an error is reported, and an unknown action is refused', async () => {
    const agent = await join(url);

    expect(await agent.requestService('llm', { prompt: 'Hi', temperature: 0.2 })).toMatchObject({ text: 'Echo: Hi' });
    expect(await agent.requestService('monitoring', { action: 'reportError', error: new Error('Oh.') })).toEqual({
      success: true,
    });
    expect(await failureOf(agent.requestService('storage', { action: 'melt', key: 'k' }))).toMatchObject({
      code: 'VALIDATION_ERROR',
    });
  });

  test('another agent is asked by name, or through a handle', async () => {
    const [parent, helper] = [await join(url), await join(url, { listener: answering((n) => n * 2) })];
    const message = { type: 'double', content: 21 };
    const call = (params) => parent.requestService('agent', params);

    expect(await call({ agentName: helper.name, message })).toMatchObject({ type: 'answer', content: 42 });
    const { id: agentId } = await call({ action: 'start', agentName: helper.name });
    expect(await call({ action: 'send', agentId, message, waitForResponse: true })).toMatchObject({ content: 42 });
    const { id } = await call({ action: 'send', agentId, message });
    expect((await hears(helper, 3))[2].id).toBe(id);
    expect(await call({ action: 'stop', agentId })).toEqual({ stopped: false });
    expect(await call({ action: 'list' })).toContainEqual(expect.objectContaining({ id: agentId, status: 'online' }));
  });
}
