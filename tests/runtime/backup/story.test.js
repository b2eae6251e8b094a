import { rmSync } from 'node:fs';
import { finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { commandIn, expectExplained } from '../../cli/helpers.js';
import { until } from '../../support/processes.js';
import { startServer } from '../../support/server.js';
import { hangs } from '../../support/stage.js';

test.skipIf(process.env.TEST_STORE)(
  'after kill -9, a backup and a restore, work goes on, is exported and expires',
  async () => {
    const env = {};
    const server = await startServer({ env });
    const { stage, folder } = server;
    const evercrew = commandIn(folder);
    const chat = await server.chat({ id: 'monday' });
    const [done, cut, held] = [stage.chore({ result: 'a' }), stage.chore(hangs, { result: 'b' }), stage.chore({})];
    const job = await chat.dispatch(stage.play(held.callAs('guarded'), finishes('Sent.')).text);
    await chat.send(stage.play(done.call, cut.call, 'Both are done.').text);
    await until(() => cut.runs.length);
    const [approval] = (await server.job(job.id, 'waiting_for_input')).pendingApprovals;
    await server.post(`/v1/jobs/${job.id}/steer`, { text: 'Be brief.' });
    expectExplained(await evercrew.run(['backup', 'b.tar.gz']), /in use by the server at http/);

    await server.process.kill('SIGKILL');
    expect(folder.temporalPid()).toBeDefined();
    expect(await evercrew.json('backup', 'b.tar.gz')).toMatchObject({ hasTemporal: true });
    expect(folder.temporalPid()).toBeUndefined();
    rmSync(folder.dataDir, { recursive: true });
    await evercrew.ok('restore', 'b.tar.gz');
    expect(await evercrew.ok('prune', '--older-than', '0s')).toBe('Deleted nothing.\n');

    env.EVERCREW_RETENTION = '1s';
    await server.start();
    // The chat's running turn would have failed without Temporal's own data.
    await expect.poll(chat.replies).toEqual(['Both are done.']);
    expect([done.runs.length, cut.runs.length]).toEqual([1, 2]);
    const keeper = await chat.dispatch(stage.play(stage.chore().callAs('guarded')).text);
    const exported = JSON.parse(await evercrew.ok('chats', 'export', 'monday'));
    expect(exported.turns[0].steps.flatMap(({ calls }) => calls)).toMatchObject([{ result: 'a' }, { result: 'b' }]);
    expect(exported.jobs[0]).toMatchObject({
      steers: [{ text: 'Be brief.' }],
      turns: [{ steps: [{ calls: [{ approval: { id: approval.id, status: 'open' } }] }] }],
    });
    expect(await evercrew.json('prune', '--older-than', '0s', '--dry-run')).toMatchObject({ chats: 0, jobs: 0 });

    await server.post(`/v1/approvals/${approval.id}`, { approved: true });
    await expect.poll(chat.replies).toEqual(['Both are done.', 'News: Sent.']);
    await server.post(`/v1/jobs/${keeper.id}/cancel`);
    await expect.poll(() => server.get('/v1/chats')).toEqual({ chats: [] });
    expect(await server.get('/v1/jobs')).toEqual({ jobs: [] });
  },
);
