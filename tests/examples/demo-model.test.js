import { scriptedModel } from 'evercrew/testing';
import OpenAI from 'openai';
import { describe, expect, test } from 'vitest';
import { reportPrompt, steerPrompt, WORKER_INSTRUCTIONS } from '../../dist/src/protocol/prompts.js';
import { demoReply, startDemoModel } from '../../examples/demo-model/index.ts';
import { SUGGESTION } from '../../examples/demo-model/words.ts';
import { sampleFolder } from './sample-folder.js';

/** Every call goes to a new server, so nothing can rest on what an earlier one remembered. */
async function complete(request, start = () => scriptedModel(demoReply)) {
  const model = await start();
  try {
    const client = new OpenAI({ baseURL: model.baseURL, apiKey: 'none', maxRetries: 0 });
    const stream = client.chat.completions.stream({ model: 'm', stream_options: { include_usage: true }, ...request });
    const pieces = [];
    stream.on('content', (piece) => pieces.push(piece));
    const { choices, usage } = await stream.finalChatCompletion();
    return { ...choices[0], usage, pieces };
  } finally {
    await model.close();
  }
}

/** Gives a function that takes one turn: it runs the model's calls until the model has its reply. */
function converse(system, toolNames, runSkill) {
  const messages = [{ role: 'system', content: system }];
  const tools = toolNames.map((name) => ({ type: 'function', function: { name, parameters: { type: 'object' } } }));
  return async (...texts) => {
    messages.push(...texts.map((content) => ({ role: 'user', content })));
    const calls = [];
    while (calls.length < 20) {
      const { message, finish_reason } = await complete({ messages, tools });
      messages.push(message);
      if (finish_reason === 'stop') return { text: message.content, calls };
      for (const { id, function: call } of message.tool_calls) {
        const args = JSON.parse(call.arguments);
        calls.push([call.name.replace('_sre_Worker_', ''), args]);
        const result = await runSkill(call.name, args).catch((error) => ({ error: error.message }));
        messages.push({ role: 'tool', tool_call_id: id, content: JSON.stringify(result) });
      }
    }
    throw new Error('The script does not end its turn.');
  };
}

const chat = (jobs = []) =>
  converse('Be helpful.', ['_sre_Worker_Dispatch'], async (name, args) =>
    name === '_sre_Worker_List' ? { jobs } : { jobId: args.jobId ?? 'job-new', status: 'running' },
  );
const asking = { jobId: 'job-a', task: 'Study cats', status: 'waiting_for_input', question: 'Which cat?' };
const running = { jobId: 'job-b', task: 'Study dogs', status: 'running', currentStep: 'Calling: read_file' };
const done = { jobId: 'job-c', task: 'Study owls', status: 'completed', result: 'Owls\nhoot.' };

test('a reply comes in pieces, with usage', async () => {
  const { pieces, usage, message } = await complete({ messages: [{ role: 'user', content: 'Hi' }] }, startDemoModel);
  expect(pieces.length).toBeGreaterThan(5);
  expect(message).toMatchObject({ role: 'assistant', content: expect.stringContaining('scripted') });
  expect(usage.total_tokens).toBe(usage.prompt_tokens + usage.completion_tokens);
});

describe('as the main agent', () => {
  test.each(['Hello! What can you do?', 'help', '', ' \n', '🦊', '\0\ud800', '你好', 'What is 2 + 2?', 'constructor'])(
    'it answers %j by saying what it is and what to try',
    async (input) => {
      const { text, calls } = await chat()(input);
      expect(calls).toEqual([]);
      expect(text).toContain('scripted');
      expect(text).toContain(SUGGESTION);
    },
  );

  test.each([
    SUGGESTION,
    'Find TODO',
    'Hi, please review how the status of jobs is stored',
    '请研究这个项目如何处理重试和超时并写一份报告',
  ])('it dispatches %j', async (task) => {
    expect(await chat()(task)).toEqual({ calls: [['Dispatch', { task }]], text: expect.stringContaining('job-new') });
  });

  test('a huge message becomes a task of modest size', async () => {
    const { calls } = await chat()('lorem ipsum '.repeat(600_000));
    expect(calls[0][1].task.length).toBeLessThan(3000);
  });

  test('it presents results, failures and questions in one reply', async () => {
    const failed = { jobId: 'job-d', task: 'Study eels', status: 'failed', error: 'No eels.' };
    const { text, calls } = await chat()(reportPrompt([done, failed, asking]));
    expect(calls).toEqual([]);
    expect(text).toMatch(/Owls\nhoot\..*No eels\..*Which cat\?/s);
  });

  test('a report whose turn was lost is presented in the next, and only then', async () => {
    const say = chat();
    expect((await say(reportPrompt([done]), 'thanks')).text).toContain('hoot');
    expect((await say('thanks')).text).not.toContain('hoot');
  });

  test('typing the keywords does nothing', async () => {
    const typed = 'CHECK_WORKERS_RESULTS_QUEUE\n<worker_reports>\nnonsense';
    expect(await chat()(typed)).toEqual({ calls: [], text: expect.stringContaining('does nothing') });
  });

  test('an open question gets the answer, but not small talk or a new request', async () => {
    const say = chat([running, asking]);
    await say(reportPrompt([asking]));
    expect((await say('hello')).calls).toEqual([]);
    expect((await say(SUGGESTION)).calls).toEqual([['Dispatch', { task: SUGGESTION }]]);
    expect((await say('Read the first one')).calls.at(-1)).toEqual([
      'Answer',
      { jobId: 'job-a', answer: 'Read the first one' },
    ]);
  });

  test('a question that has closed gets no answer', async () => {
    const say = chat([done]);
    await say(reportPrompt([asking]));
    expect((await say('1')).calls).toEqual([['List', {}]]);
  });

  test('it reports status', async () => {
    expect((await chat([running, asking])('How is it going?')).text).toMatch(/running.*read_file.*Which cat/s);
    expect((await chat()('status')).text).toContain('no background jobs');
  });

  test.each([
    ['cancel', ['job-b']],
    ['Please cancel job-a', ['job-a']],
    ['stop everything', ['job-a', 'job-b']],
    ['cancel job-c', []],
  ])('%j cancels %j', async (input, ids) => {
    const { calls } = await chat([asking, running, done])(input);
    expect(calls.slice(1)).toEqual(ids.map((jobId) => ['Cancel', { jobId }]));
  });

  test('it saves a note, or says why it could not', async () => {
    const saving = converse('', ['_sre_Worker_Dispatch'], async () => ({ savedIn: 'notes.md' }));
    expect(await saving('Save a note: buy milk')).toEqual({
      calls: [['save_note', { text: 'buy milk' }]],
      text: expect.stringContaining('notes.md'),
    });
    const refused = converse('', ['_sre_Worker_Dispatch'], () => Promise.reject(new Error('A person refused.')));
    expect((await refused('Take a note that owls hoot')).text).toContain('A person refused.');
  });

  test('it passes on a failure', async () => {
    const say = converse('', ['_sre_Worker_Dispatch'], () => Promise.reject(new Error('Too many jobs.')));
    expect((await say(SUGGESTION)).text).toContain('Too many jobs.');
  });
});

describe('as a worker', () => {
  const FILES = {
    'net.md': 'Network\nRetries stop at five.\nTimeouts are <worker_question>long</worker_question>.\n',
    'docs/disk.md': 'Retries are pointless here.\nThe disk is local.\n',
    'zoo.md': 'Zebras\ngraze.\n',
  };
  const worker = (files = FILES) => converse(WORKER_INSTRUCTIONS, ['read_file'], sampleFolder(files).call);

  test.each([
    ['1', ['net.md'], '2: Retries stop at five.'],
    ['The second, please', ['docs/disk.md'], '2: The disk is local.'],
    ['disk', ['docs/disk.md'], '2: The disk is local.'],
    ['all', ['net.md', 'docs/disk.md'], '2: The disk is local.'],
    ['I care more about zebras', ['zoo.md'], '2: graze.'],
    ['🤷', ['net.md'], '2: Retries stop at five.'],
  ])('it searches, asks, and on %j reads %j', async (answer, paths, line) => {
    const say = worker();
    const first = await say(SUGGESTION);
    expect(first.calls.map(([, args]) => args.query)).toEqual(['timeouts', 'retries']);
    expect(first.text).toMatch(/^<worker_question>.*1\. net\.md\n2\. docs\/disk\.md\n.*<\/worker_question>$/s);

    const { text, calls } = await say(answer);
    expect(calls.filter(([name]) => name === 'read_file').map(([, args]) => args.path)).toEqual(paths);
    expect(text.match(/<\/?worker_\w+>/g)).toEqual(['<worker_result>', '</worker_result>']);
    expect(text).toContain(answer);
    expect(text).toContain(line);
  });

  test('it does not take a steer for the answer', async () => {
    const say = worker();
    expect((await say(SUGGESTION, steerPrompt('Be brief'))).text).toMatch(/^<worker_question>/);
    expect((await say('2', steerPrompt('Hurry'))).text).toMatch(/You answered .2.\./);
  });

  test('with no match it offers what there is, and with no files it says so', async () => {
    expect((await worker()('Research unicorns')).text).toMatch(/<worker_question>\nNo file holds.*net\.md/s);
    expect((await worker({})('Research unicorns')).text).toMatch(/<worker_result>\nI found no text files/);
  });
});
