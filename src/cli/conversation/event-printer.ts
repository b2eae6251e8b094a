import type { StreamEvent, TurnEvents } from '../../protocol/events.ts';
import { asText, isRecord, type Json } from '../../protocol/json.ts';
import { stripLiveTags } from '../../protocol/tags.ts';
import { type ApprovalHints, approvalNote, commandHints, decisionNote } from '../approvals/describe.ts';
import type { Target } from '../client/connect.ts';
import { describeWait } from '../describe.ts';
import { savedFileNotes } from '../files/describe.ts';
import { dim, green, red, yellow } from '../style.ts';
import type { Note, Output } from '../terminal/output.ts';
import { oneLine } from '../text.ts';

/** The skills of worker and planner mode, whose effects have events of their own. */
const BUILT_IN = /^_sre_/;

export function connectionNote(isUp: boolean): Note {
  return isUp
    ? { mark: '·', text: 'Connected again.', paint: dim }
    : { mark: '!', text: 'Lost the server. Trying to reconnect…', paint: yellow };
}

export function questionNote(jobId: string, question: string): Note {
  return { mark: '?', text: `${jobId} asks: ${question}`, paint: yellow };
}

interface Turn {
  text: string;
  /** The beginning of the text that can no longer be taken back. */
  printed: string;
  /** The names of the skills that are running, by call. */
  calls: Map<string, string>;
  /** The names of the skills that wait for approval, by approval. */
  awaitingApproval: Map<string, string>;
  waiting?: TurnEvents['waiting'];
  /** The jobs' questions that this turn is to pass on. */
  questions: [jobId: string, question: string][];
}

/** Prints a chat's or a job's events for a person to read. */
export class EventPrinter {
  readonly #output: Output;
  readonly #answerHint?: string;
  readonly #hints: ApprovalHints;
  readonly #target: Target;
  /** The agent puts a job's question to the user, so it is shown as it was asked only if that fails. */
  readonly #unrelayed = new Map<string, string>();
  #turn?: Turn;
  /** Notes wait for a pause in the reply, so that none lands in the middle of it. */
  #deferredNotes: Note[] = [];

  /** With `answerHint`, the stream is a job's own: its turns' text has the question and the result, in tags. */
  constructor(
    output: Output,
    { answerHint, target, hints }: { answerHint?: string; target: Target; hints?: ApprovalHints },
  ) {
    this.#hints = hints ?? commandHints(target);
    this.#target = target;
    this.#output = output;
    this.#answerHint = answerHint;
  }

  /** What the running turn is doing. */
  status(): Note[] {
    if (!this.#turn) return [];
    const { waiting, calls, awaitingApproval, text, printed } = this.#turn;
    const names = (skills: Map<string, string>) => [...new Set(skills.values())].join(', ');
    if (awaitingApproval.size > 0)
      return [{ mark: '?', text: `Needs your approval to call ${names(awaitingApproval)}`, paint: yellow }];
    if (waiting) return [{ text: describeWait(waiting), paint: yellow }];
    if (calls.size > 0) return [{ text: `Running ${names(calls)}` }];
    return [{ text: text === printed ? 'Thinking' : 'Writing' }];
  }

  note(note: Note): void {
    if (this.#turn && this.#turn.text !== this.#turn.printed && this.#output.isLive) this.#deferredNotes.push(note);
    else this.#output.note(note);
  }

  handle(event: StreamEvent): void {
    if (event.name === 'WorkerAnswered' || event.name === 'WorkerCancelled') this.#unrelayed.delete(event.data.jobId);
    if (event.name === 'start') {
      const questions = event.data.cause === 'job' ? [...this.#unrelayed] : [];
      for (const [jobId] of questions) this.#unrelayed.delete(jobId);
      this.#turn = { text: '', printed: '', calls: new Map(), awaitingApproval: new Map(), questions };
    } else if (event.name === 'ApprovalRequested') {
      const { approvalId, name, jobId } = event.data;
      if (jobId === undefined || this.#answerHint !== undefined) this.#turn?.awaitingApproval.set(approvalId, name);
      // At once, even in the middle of a reply: it can be approved from now on.
      this.#output.note(approvalNote(event.data, this.#hints));
    } else if (event.name === 'ApprovalResolved') {
      this.#turn?.awaitingApproval.delete(event.data.approvalId);
      this.note(decisionNote(event.data));
    } else if (this.#turn && 'turnId' in event.data) this.#handleTurnEvent(this.#turn, event);
    else {
      const note = this.#noteOn(event);
      if (note) this.note(note);
    }
  }

  #handleTurnEvent(turn: Turn, { name, data }: StreamEvent): void {
    if (name === 'content' || name === 'reset') {
      this.#write(turn, name === 'reset' ? data.text : turn.text + data.text);
      if (name === 'content') turn.waiting = undefined;
    } else if (name === 'waiting') {
      // A terminal shows this in its status line, so only plain output prints it.
      const isNew = !this.#output.isLive && turn.waiting?.detail !== data.detail;
      if (isNew) this.note({ text: describeWait({ ...data, retryAt: undefined }) });
      turn.waiting = data;
    } else if (name === 'toolCall') {
      this.#commitText(turn);
      turn.waiting = undefined;
      if (BUILT_IN.test(data.name)) return;
      turn.calls.set(data.callId, data.name);
      const text = oneLine(`${data.name} ${describeArguments(data.arguments)}`, 76);
      this.note({ mark: '·', text, paint: dim, isMinor: this.#answerHint === undefined });
    } else if (name === 'toolResult') {
      turn.calls.delete(data.callId);
      turn.waiting = undefined;
      const reason = isRecord(data.result) && data.result.error ? data.result.error : data.result;
      const text = `${data.name} failed: ${oneLine(asText(reason as Json))}`;
      if (!data.ok) this.note({ mark: '!', text, paint: dim, isMinor: this.#answerHint === undefined });
    } else if (name === 'end') {
      this.#write(turn, data.text);
      this.#commitText(turn);
      this.#turn = undefined;
      for (const note of savedFileNotes(data.files, this.#target)) this.note(note);
      // On a job's stream, WorkerFailed or WorkerCancelled reports the outcome, so it is not printed twice.
      if (this.#answerHint !== undefined) return;
      if (data.status === 'stopped') this.note({ mark: '■', text: 'Stopped.', paint: dim });
      if (data.status === 'failed') this.note({ mark: '✗', text: `The turn failed: ${data.error}`, paint: red });
      if (data.status === 'completed' && data.text) return;
      for (const question of turn.questions) this.note(questionNote(...question));
    }
  }

  #write(turn: Turn, text: string): void {
    turn.text = text;
    if (!text.startsWith(turn.printed)) {
      this.#output.reply('');
      this.#output.note({ mark: '!', text: 'The reply above broke off, and starts again.', paint: yellow });
      turn.printed = '';
    }
    const rest = text.slice(turn.printed.length);
    if (this.#answerHint !== undefined) this.#output.draft(stripLiveTags(rest), { canSettle: false });
    else turn.printed += rest.slice(0, this.#output.draft(rest, { canSettle: true }));
    if (turn.text === turn.printed) this.#flushNotes();
  }

  #commitText(turn: Turn): void {
    // What was printed before has ended its own line.
    const rest = turn.text.slice(turn.printed.length).replace(turn.printed.endsWith('\n') ? /^/ : /^\n/, '');
    if (rest) this.#output.reply(this.#answerHint === undefined ? rest : stripLiveTags(rest));
    turn.printed = turn.text;
    this.#flushNotes();
  }

  #flushNotes(): void {
    for (const note of this.#deferredNotes.splice(0)) this.#output.note(note);
  }

  #noteOn({ name, data }: StreamEvent): Note | undefined {
    switch (name) {
      case 'WorkerDispatched':
        return { mark: '▸', text: `${data.jobId} started: ${oneLine(data.task, 120)}`, paint: dim };
      case 'WorkerQuestion': {
        if (this.#answerHint !== undefined) return { mark: '?', text: this.#answerHint, paint: yellow };
        if (!this.#output.isLive) return questionNote(data.jobId, data.question);
        this.#unrelayed.set(data.jobId, data.question);
        return { mark: '?', text: `${data.jobId} has a question.`, paint: yellow };
      }
      case 'WorkerAnswered':
        return { mark: '▸', text: `${data.jobId} got the answer: ${oneLine(data.answer, 120)}`, paint: dim };
      case 'WorkerSteered':
        return { mark: '▸', text: `${data.jobId} was steered: ${oneLine(data.text, 120)}`, paint: dim };
      case 'WorkerCompleted':
        return { mark: '✓', text: `${data.jobId} completed.`, paint: green };
      case 'WorkerFailed':
        return { mark: '✗', text: `${data.jobId} failed: ${data.error}`, paint: red };
      case 'WorkerCancelled':
        return { mark: '■', text: `${data.jobId} was cancelled.`, paint: dim };
      case 'TasksAdded': {
        const tasks = Object.entries(data.tasksList).map(([id, task]) => `\n${id}. ${oneLine(task.description)}`);
        return { mark: '·', text: `Planned:${tasks.join('')}`, paint: dim, isMinor: true };
      }
      case 'TasksUpdated':
        return { mark: '·', text: `Task ${data.taskId} is ${data.status}.`, paint: dim, isMinor: true };
      default:
        return undefined;
    }
  }
}

function describeArguments(args: Json): string {
  if (!isRecord(args)) return asText(args);
  return Object.entries(args)
    .map(([name, value]) => `${name}: ${JSON.stringify(value)}`)
    .join(', ');
}
