// The console's screens for looking back, and for files, branches, schedules, waits and memories.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createApi } from 'evercrew';
import { calls, fails, finishes } from 'evercrew/testing';
import express from 'express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CONSOLE_CREW } from '../support/console-crew.js';
import { agentOn } from '../support/library.js';
import { remoteAgent } from '../support/pipelines.js';
import { sharedServer } from '../support/server.js';
import { credentialOf, OPERATOR_TOKEN } from '../support/users.js';
import { audit, button, crew, hasChromium, link, messages, PHONE, sees, sharedBrowser, type } from './support.js';

const visit = await sharedBrowser();
const server = hasChromium ? await sharedServer(CONSOLE_CREW) : undefined;
const stage = server?.stage;
const open = async (address, options) => (await visit(server, { token: OPERATOR_TOKEN, ...options })).open(address);
const run = (task, more) => server.post('/v1/jobs?wait=true', { agent: 'desk', task, ...more });
const poll = (read) => expect.poll(read, { timeout: 60_000 });
const rows = (page) => poll(() => page.locator('tbody .title-link').allInnerTexts());

const PIXEL = 'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==';

describe.skipIf(!hasChromium)('the console', () => {
  test('opens a model call to all that it was sent, for the operator alone', async () => {
    const chat = await server.chat({ agent: 'priced', user: 'ann' });
    await chat.ask(stage.play({ ...calls('look'), thinking: 'I should look.' }, 'All **clear**.').text);
    const page = await open(`chats/${chat.id}`);
    await button(page, 'Timeline').click();
    const [first, second] = [page.locator('.span-model').first(), page.locator('.span-model').nth(1)];
    await first.locator('summary').first().click();
    for (const text of ['I should look.', 'Calls look', 'First token after', 'priced-model', /\$\d/])
      await sees(first, text);
    await first.locator('summary').first().click();
    await second.locator('summary').first().click();
    for (const part of ['System text', '2 messages', /^\d+ tools$/]) await second.getByText(part).click();
    for (const text of ['Be thrifty.', 'result of look', '_sre_Memory_Remember', 'All **clear**.'])
      await sees(second, text);
    await audit(page, 'model-call');

    const own = await open(`chats/${chat.id}`, { token: credentialOf({ user: 'ann' }) });
    await sees(own, 'Signed in as ann');
    await button(own, 'Timeline').click();
    await own.locator('.span-model summary').last().click();
    await sees(own.locator('.span-model'), 'All **clear**.');
    expect(await own.getByText('System text').count()).toBe(0);
  });

  test('shows what a skill waits for, notifies it, and has its tries and stack, on a phone too', async () => {
    const job = await server.post('/v1/jobs', {
      agent: 'desk',
      task: stage.play(fails(503), calls('bill'), ({ results }) => finishes(`Got ${results[0].id}`)).text,
    });
    const page = await open(`jobs/${job.id}`, { viewport: PHONE });
    await page.getByText('Send this notification').click();
    await type(page, 'Data', '{"id": 12345678901234567891', 'Control+Enter');
    await sees(page, 'The data is not valid JSON');
    await audit(page, 'notify');
    await type(page, 'Data', '{"id": 12345678901234567891}', 'Control+Enter');
    await sees(page.getByRole('region', { name: 'Result' }), 'Got 12345678901234567891');
    await sees(page.locator('.span-model'), 'Failed');
    await page.getByText('2 tries').click();
    await page.getByText('Stack', { exact: true }).click();
    for (const text of ['The ledger is locked.', 'throwInBilling', '{"invoice":7}'])
      await sees(page.locator('.notes'), text);
    await audit(page, 'skill-call');
    await page.goto(`${server.url}/#/jobs`);
    const { x, width } = await link(page.getByRole('navigation', { name: 'Status' }), 'Failed').boundingBox();
    expect(x + width).toBeLessThan(PHONE.width);
  });

  test('searches chats and jobs, with filters in the address, and shows a user only their own', async () => {
    const [older, newer] = [await server.chat({ agent: 'desk', user: 'bob' }), await server.chat({ agent: 'desk' })];
    await newer.ask('A newer kettle');
    await older.ask('An older kettle');
    const failed = await run(stage.play(fails(400, 'The kettle is broken.')).text);
    const page = await open('search');
    const search = async (name, text) => {
      await page.getByRole('searchbox', { name }).fill(text);
      await page.keyboard.press('Enter');
    };
    await search('Search', 'kettle');
    await rows(page).toEqual(['An older kettle', 'A newer kettle']);
    await audit(page, 'search');
    await search('User', 'bob');
    await page.reload();
    await rows(page).toEqual(['An older kettle']);
    await page.getByLabel('To', { exact: true }).fill('2020-01-01');
    await sees(page, 'No chat matches');
    expect(page.url()).toContain('#/search?search=kettle&user=bob&to=2020-01-01');
    await link(page, 'Jobs').click();
    await search('Search tasks', 'broken');
    await rows(page).toEqual([failed.task]);
    await sees(page.locator('tbody'), 'The kettle is broken.');

    const own = await open('search?search=kettle', { token: credentialOf({ user: 'bob' }) });
    await rows(own).toEqual(['An older kettle']);
    expect(await own.getByRole('searchbox', { name: 'User' }).count()).toBe(0);
  });

  test('charts usage', async () => {
    const job = await run(stage.play({ text: 'Done.', usage: { inputTokens: 9000, outputTokens: 500 } }).text, {
      agent: 'priced',
      user: 'cy',
    });
    const page = await open('usage');
    for (const [name, text] of [
      ['By agent', 'priced'],
      ['By model', 'priced-model'],
      ['Dearest jobs', job.task],
    ])
      await sees(page.getByRole('region', { name }).getByRole('listitem').first(), text);
    await audit(page, 'usage');
    await link(page.getByRole('region', { name: 'By user' }), 'cy').click();
    await link(page, 'Cost').click();
    await sees(page, /The highest day has \$10/);
  });

  test('attaches, pastes, previews and downloads files', async () => {
    const chat = await server.chat({ agent: 'desk' });
    const page = await open(`chats/${chat.id}`);
    const composer = page.getByRole('textbox', { name: 'Message' });
    await composer.waitFor();
    const buffer = Buffer.from('\ufeffcafé;1', 'utf16le');
    await page.locator('input[type=file]').setInputFiles({ name: 'sales.csv', mimeType: 'text/csv', buffer });
    await button(page, 'Remove sales.csv').waitFor();
    await composer.evaluate((field, base64) => {
      const clipboardData = new DataTransfer();
      const bytes = Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));
      clipboardData.items.add(new File([bytes], 'pixel.png', { type: 'image/png' }));
      field.dispatchEvent(new ClipboardEvent('paste', { clipboardData, bubbles: true }));
    }, PIXEL);
    await button(page, 'Remove pixel.png').waitFor();
    await page.reload();
    await button(page, 'Send').click();
    await sees(messages(page), 'Echo:');
    await chat.ask(stage.play(calls('save', { name: 'report.md', data: 'The report' }), 'Saved.').text);

    await button(messages(page), 'Preview sales.csv').click();
    await sees(page.getByRole('dialog'), 'café;1');
    await audit(page, 'preview');
    await button(page, 'Close').click();
    await button(messages(page), 'Preview pixel.png').click();
    await poll(() => page.getByRole('img', { name: 'pixel.png' }).evaluate((image) => image.naturalWidth)).toBe(1);
    await button(page, 'Close').click();
    const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'Download report.md').click()]);
    expect([download.suggestedFilename(), readFileSync(await download.path(), 'utf8')]).toEqual([
      'report.md',
      'The report',
    ]);
    await audit(page, 'files');
  });

  test('retries, regenerates, edits and forks', async () => {
    const chat = await server.chat({ agent: 'desk' });
    await chat.ask('First');
    await chat.ask(stage.play(fails(400, 'No luck.'), 'Second try.', 'Third try.').text);
    const page = await open(`chats/${chat.id}`);
    const replies = () => poll(() => messages(page).locator('.prose').allInnerTexts());
    await button(page, 'Retry').click();
    await replies().toEqual(['Echo: First', 'Second try.']);
    await button(page.locator('.turn').nth(1), 'Regenerate').click();
    await replies().toEqual(['Echo: First', 'Third try.']);

    await button(page, 'Fork from here').first().click();
    await replies().toEqual(['Echo: First']);
    await page.goBack();
    await replies().toHaveLength(2);
    await button(page, 'Edit the message').first().click();
    await poll(() => page.getByRole('textbox', { name: 'Edited message' }).inputValue()).toBe('First');
    await audit(page, 'edit');
    await type(page, 'Edited message', 'Changed');
    await replies().toEqual(['Echo: Changed']);
    await server.post(`${chat.path}/rewind`, { messageId: (await chat.messages())[0].id });
    await sees(page, 'No messages yet');
  });

  test("shows a typed result, a specialist's job, and who has approved", async () => {
    const output = { type: 'object', properties: { file: { type: 'string' } } };
    const typed = await run(stage.play(finishes('{"file":"__init__.py"}')).text, { output });
    const page = await open(`jobs/${typed.id}`);
    await sees(page.getByRole('region', { name: 'Typed result' }), '"__init__.py"');

    const led = await server.chat({ agent: 'lead' });
    await led.ask(stage.play(calls('_sre_Worker_Dispatch', { agent: 'priced', task: 'Count' }), 'Started.').text);
    await page.goto(`${server.url}/#/chats/${led.id}`);
    await sees(crew(page), 'By the specialist priced');

    const chat = await server.chat({ agent: 'desk', user: 'dee' });
    await chat.send(stage.play(calls('send'), calls('refund'), 'Done.').text);
    const own = await open(`chats/${chat.id}`, { token: credentialOf({ user: 'dee' }) });
    await button(own, 'Approve').click();
    await sees(own, 'Approved by dee');
    await sees(own, 'Only the operator can decide this.');
    await page.goto(`${server.url}/#/inbox`);
    await button(page, 'Approve').click();
    await page.getByText('Recent decisions').click();
    for (const each of [page, own]) await sees(each, 'Approved by the operator');
  });

  test('lists, makes and deletes schedules, and lists and forgets memories', async () => {
    const page = await open('schedules', { expected: /400/ });
    await page.getByText('New schedule').click();
    await page.getByLabel('Cron expression').fill('often');
    await type(page, 'Task to schedule', 'Water the plants');
    await page.getByRole('alert').waitFor();
    await page.getByLabel('Cron expression').fill('0 9 1 1 *');
    await button(page, 'Schedule').click();
    await sees(page.getByRole('article'), 'Water the plants');
    await audit(page, 'schedules');
    await button(page, 'Delete this schedule').click();
    await button(page, 'Delete').click();
    await sees(page, 'No schedules');

    await run(stage.play(calls('_sre_Memory_Remember', { text: 'Likes tea.' }), 'Ok.').text, { user: 'eve' });
    await link(page, 'Memories').click();
    await sees(page, 'Likes tea.');
    await audit(page, 'memories');
    await button(page, 'Forget this fact').click();
    await button(page, 'Forget').click();
    await sees(page, 'No memories');
    expect((await server.get('/v1/memories')).memories).toEqual([]);
  });

  test("lists a remote agent's tasks, and sends no malformed JSON", async () => {
    const remote = await remoteAgent(server, undefined, {
      security: { authToken: OPERATOR_TOKEN },
      description: 'Works far away.',
    });
    remote.agent.registerDefaultTaskHandler((data) => `Got ${data.id}`);
    const page = await open(`swarm/${remote.name}`);
    await sees(page, 'Works far away.');
    await type(page, 'Task', '{"id": 1,}', 'Control+Enter');
    await sees(page, 'The task is not valid JSON');
    await type(page, 'Task', '{"id": 12345678901234567891}', 'Control+Enter');
    await sees(page.getByRole('region', { name: 'The task' }), 'Completed');
    await link(page, 'See all').click();
    await page.getByRole('heading', { name: 'Tasks', exact: true }).waitFor();
    await sees(page.locator('tbody'), 'Got 12345678901234567891');
    await rows(page).toHaveLength(1);
    await audit(page, 'tasks');
    await page.locator('tbody .title-link').click();
    await sees(page.getByRole('region', { name: 'The task' }), 'Got 12345678901234567891');
    await audit(page, 'task');
  });

  test('createApi serves it under its mount path', async () => {
    const { agent } = await agentOn(({ prompt }) => `Mounted: ${prompt}`);
    const app = express().use('/admin/crew', createApi({ agents: [agent], auth: false, console: true }));
    const listener = app.use('/bare', createApi({ agents: [agent], auth: false })).listen(0, '127.0.0.1');
    await once(listener, 'listening');
    onTestFinished(() => listener.close().closeAllConnections());
    const url = `http://127.0.0.1:${listener.address().port}`;
    const page = await (await visit({ url })).context.newPage();
    await page.goto(`${url}/admin/crew`);
    await type(page, 'Message', 'Hi');
    await sees(messages(page), 'Mounted: Hi');
    expect((await fetch(`${url}/bare/`)).status).toBe(404);
    await page.close();
  });
});
