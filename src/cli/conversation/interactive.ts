import { homedir } from 'node:os';
import { within } from '../../common/timing.ts';
import { messageOf } from '../../protocol/errors.ts';
import type { Target } from '../client/connect.ts';
import { jobsOf } from '../client/lookups.ts';
import { summarizeJob } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { bold, dim, red, yellow } from '../style.ts';
import { openPrompt } from '../terminal/prompt.ts';
import { ApprovalCommands, CHAT_HINTS } from './approval-commands.ts';
import type { Conversation } from './conversation.ts';
import { present } from './present.ts';

const LAST_SEND_MS = 2500;

const BLOCKED_WARNING =
  'That message waits, and approves nothing. First /approve or /refuse the call, or stop it with Ctrl-C.';

const HELP = `Enter                  send; Alt-Enter starts a new line
Ctrl-C                 stop the reply, else clear the line, else leave
Ctrl-D                 leave, as /exit does; unfinished work is kept
/file PATH             attach a file to your next message
/jobs                  list this chat's jobs, with their open questions
/steer [JOB] TEXT      give a job an instruction
/cancel [JOB]          cancel a job
/approvals             list the calls that wait for your approval
/show [ID]             show one with all of its arguments
/approve [ID]          let it run
/refuse [ID] [REASON]  refuse it, and tell the model why
JOB and ID may be left out where there is only one.`;

/** A chat at the terminal, until the user leaves or `interrupted` resolves. */
export async function chatOnTerminal(
  conversation: Conversation,
  title: string,
  target: Target,
  interrupted: Promise<number>,
) {
  const { client, id, backlog } = conversation;
  let leave = () => {};
  const left = new Promise<number>((resolve) => {
    leave = () => resolve(EXIT.ok);
  });
  let isStopping = false;

  const history = backlog.messages.filter(({ role }) => role === 'user').map(({ text }) => text);
  const { output, editor, close } = openPrompt({ onSubmit, onInterrupt, onEnd: leave }, history);
  output.note({ text: title, paint: bold });
  output.note({ text: 'Ctrl-C stops a reply, Ctrl-D leaves, /help says more.', paint: dim });
  const approvalCommands = new ApprovalCommands(conversation, output);
  const shown = present(conversation, output, {
    isTranscript: true,
    target,
    hints: CHAT_HINTS,
    onEvent: (event) => approvalCommands.handle(event),
  });
  const printFailure = (what: string) => (error: unknown) => {
    if (!conversation.signal.aborted) shown.note({ mark: '✗', text: `${what}: ${messageOf(error)}`, paint: red });
  };

  function onSubmit(text: string): void {
    const [word, rest] = splitOffWord(text);
    if (word === '/exit' || word === '/quit') leave();
    else if (word === '/help') output.note({ text: HELP, paint: dim });
    else if (word === '/file') attach(rest).catch(printFailure('Not attached'));
    else if (word === '/jobs') listJobs().catch(printFailure('Cannot list the jobs'));
    else if (word === '/cancel') cancelJob(rest).catch(printFailure('Not cancelled'));
    else if (word === '/steer') steerJob(rest).catch(printFailure('Not steered'));
    else if (word === '/approvals') approvalCommands.list().catch(printFailure('Cannot list the approvals'));
    else if (word === '/show') approvalCommands.show(rest).catch(printFailure('Cannot show it'));
    else if (word === '/approve') approvalCommands.approve(rest).catch(printFailure('Not approved'));
    else if (word === '/refuse') approvalCommands.refuse(rest).catch(printFailure('Not refused'));
    else send(text).catch(printFailure('Not sent (the up arrow brings it back)'));
  }

  function onInterrupt(): void {
    // A stop that hangs must not trap the user: the next Ctrl-C clears the line, or leaves if that is empty.
    if (conversation.isReplying && shown.isConnected && !isStopping) {
      isStopping = true;
      conversation
        .stop()
        .catch(printFailure('Not stopped'))
        .finally(() => {
          isStopping = false;
        });
    } else if (editor.isEmpty) leave();
    else editor.erase();
  }

  async function send(text: string): Promise<void> {
    await conversation.send(text);
    const stall = conversation.isBlockedOnApproval ? BLOCKED_WARNING : await conversation.stall();
    if (stall) shown.note({ mark: '!', text: stall, paint: yellow });
  }

  async function attach(typed: string): Promise<void> {
    // No shell has read this, and a terminal puts quotes around the path of a file that is dropped on it.
    const path = typed.replace(/^(['"])(.*)\1$/, '$2').replace(/^~(?=\/)/, homedir);
    if (!path) throw new Error('name it, as in /file sales.csv');
    await conversation.attach(path);
    shown.note({ mark: '·', text: `Attached ${path}.`, paint: dim });
  }

  async function listJobs(): Promise<void> {
    const jobs = await jobsOf(client, id);
    const lines = jobs.flatMap((job) =>
      [summarizeJob(job), job.pendingQuestion?.text.replace(/^/gm, '  ') ?? []].flat(),
    );
    shown.note({ text: lines.join('\n') || 'This chat has no jobs.', paint: dim });
  }

  async function cancelJob(given: string): Promise<void> {
    await client.cancelJob(chooseJob(given));
  }

  async function steerJob(words: string): Promise<void> {
    const [first, rest] = splitOffWord(words);
    // The id of a job that has just ended must not become the start of an instruction to another.
    const isNamed = first.startsWith('job-') || (await jobsOf(client, id)).some((job) => job.id === first);
    const [jobId, text] = isNamed ? [chooseJob(first), rest] : [chooseJob(''), words];
    if (!text) throw new Error('say what to tell it, as in /steer Leave out the drafts.');
    await client.steerJob(jobId, { text });
  }

  function chooseJob(given: string): string {
    const ids = shown.board.jobs.map((job) => job.id);
    const jobId = given || (ids.length === 1 ? ids[0] : undefined);
    if (jobId && ids.includes(jobId)) return jobId;
    throw new Error(ids.length > 0 ? `name one of ${ids.join(', ')}.` : 'this chat has no unfinished job.');
  }

  try {
    const code = await Promise.race([left, interrupted, shown.lost]);
    const isSent = await within(
      shown.isConnected ? LAST_SEND_MS : 0,
      conversation.sent().then(() => true),
    );
    if (!isSent) {
      for (const text of conversation.waiting.values())
        output.note({ mark: '✗', text: `Maybe not sent: ${text}`, paint: red });
    }
    return code;
  } finally {
    close();
  }
}

function splitOffWord(text: string): [word: string, rest: string] {
  const [, word = '', rest = ''] = /^(\S*)\s*(.*)$/s.exec(text.trim()) ?? [];
  return [word, rest];
}
