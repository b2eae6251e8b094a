import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { join, joinAndLeave } from '../support/raw-socket.js';
import { startServer } from '../support/server.js';
import { commandIn, expectExplained } from './helpers.js';

test('agents lists both kinds, and send gives either a task and exits with its outcome', async () => {
  const server = await startServer();
  const command = commandIn(server.folder);
  await joinAndLeave(server, 'Night Owl', { capabilities: ['hoot', '\x1b[2Jwipe'] });
  expect(await command.ok('send', 'plain', 'Hello')).toBe('Echo: Hello\n');

  const sending = command.start(['send', 'Night Owl', '{"n": 1}', '--type', 'count']);
  await until(() => sending.stderr.includes('waits. The agent "Night Owl" is not connected.'));
  const listing = await command.ok('agents');
  expect(listing).toMatch(/^AGENT +KIND +STATUS +MAIL +CAPABILITIES\nboss +hosted +online +-\n/);
  expect(listing).toMatch(/\nNight Owl +remote +offline +1 +hoot, /);
  expect(listing).not.toContain('\x1b');

  const owl = await join(server, 'Night Owl');
  const task = await owl.next('task.execute');
  expect(task.content.data).toEqual({ n: 1, taskType: 'count' });
  owl.send({ type: 'task.result', taskId: task.id, content: { count: 1 } });
  expect(await sending.exited).toMatchObject({ code: 0, stdout: '{\n  "count": 1\n}\n' });

  const late = await command.run(['send', 'Night Owl', 'Hoot', '--timeout', '1', '--json']);
  expect([late.code, JSON.parse(late.stdout).code]).toEqual([1, 'TIMEOUT']);
  expect(await command.ok('send', 'Night Owl', 'Hoot', '--no-wait', '--id', 'later')).toBe('later\n');
  expectExplained(await command.run(['send', 'nobody', 'Hi']), /There is no agent "nobody"/);
  expectExplained(await command.run(['send', 'plain', '{oops']), /starts with \{ but is not valid JSON/);

  await server.process.kill('SIGTERM');
  expect((await command.run(['send', 'Night Owl', 'Hoot', '--id', 'later'])).code).toBe(3);
  expect(await command.ok('agents', 'forget', 'Night Owl')).toBe('Forgot Night Owl.\n');
});
