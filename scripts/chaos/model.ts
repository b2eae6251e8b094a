import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { fails, type ModelRequest, type ScriptedReply } from 'evercrew/testing';
import type { Ledger, ModelCall } from './ledger.ts';
import type { Spoiling } from './plan.ts';
import { ORIGIN_HEADER, type Origin } from './programs/reports.ts';
import { type Call, FLOOD, promptOf, resultOf, type Script } from './script.ts';

const PIECE_MS = 70;

/** Every reply begins with its nonce, so any text tells which attempts it was made of. */
export const repliesIn = (text: string) => marksIn(text, /\[(r\d+)\]/g);
const steersIn = (text: string) => marksIn(text, /\{([\w-]+)\}/g);
const marksIn = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, mark = '']) => mark);

/** Plays the scripts. It goes by the request alone, so an attempt that is repeated does the same under a new nonce. */
export class ChaosModel {
  readonly #ledger: Ledger;
  readonly #spoilings: { how: Spoiling; onLanded(): void }[] = [];

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** Resolves once a request has met with it. */
  spoilNext(how: Spoiling): Promise<void> {
    return new Promise((onLanded) => this.#spoilings.push({ how, onLanded }));
  }

  respond(request: ModelRequest): ScriptedReply {
    const forFault = replyForFault(request);
    if (forFault) return forFault;
    const ledger = this.#ledger;
    const nonce = `${request.from === 'summary' ? 's' : 'r'}${ledger.modelCalls.size}`;
    const spoiling = this.#spoilings.shift();
    const origin: Origin & { at: number } = JSON.parse(String(request.headers[ORIGIN_HEADER]));
    const results = request.messages.flatMap(({ tool_call_id: id, content }) => (id ? [[id, content]] : []));
    const call: ModelCall = {
      ...origin,
      ...(request.from === 'summary' ? summarize(request, nonce) : this.#play(request, nonce)),
      nonce,
      isSpoiled: spoiling !== undefined,
      reports: request.reports,
      results: Object.fromEntries(results),
    };
    ledger.modelCalls.set(nonce, call);
    ledger.note(origin.process, `model call ${nonce} for ${call.position} ${spoiling?.how ?? ''}`);

    spoiling?.onLanded();
    if (spoiling?.how === 'refuse') return fails(503);
    if (spoiling) return { text: this.#stream(call, 2), ending: spoiling.how };
    const calls = call.script?.rounds[call.step]?.map((each, index) => this.#toWire(each, `${nonce}.${index}`));
    return { text: this.#stream(call), calls };
  }

  #play({ messages, prompt, summary = '', steers, reports }: ModelRequest, nonce: string) {
    const ledger = this.#ledger;
    const script = ledger.scripts.find(prompt);
    if (!script && reports.length === 0) throw new Error(`The model got a prompt that nobody sent: ${prompt}`);
    const written = messages.map(({ role, content }) => (role === 'assistant' && content) || '');
    const replies = repliesIn(summary + written.join());
    const step = script ? replies.filter((reply) => ledger.modelCalls.get(reply)?.script === script).length : 0;
    // A job may ask twice: once as a worker, and once through a skill.
    const reported = reports.map(({ jobId, status, question }) => `${jobId} ${question ?? status}`);
    return {
      position: `${script?.id ?? reported}/${step}`,
      script,
      step,
      text: `[${nonce}] Some words 👩‍🔬 here.${script ? endingOf(script, step) : ''}`,
      replies,
      steers: steersIn(summary + steers.join()),
      summary: /\[(s\d+)\]/.exec(summary)?.[1],
    };
  }

  #toWire(call: Call, id: string) {
    this.#ledger.calls.set(id, call);
    if (call.kind === 'dispatch') return { id, name: '_sre_Worker_Dispatch', arguments: { task: promptOf(call.job) } };
    if (call.kind === 'peer') return { id, name: 'ask_agent', arguments: { agent: call.agent, task: id } };
    if (call.kind === 'invoice') return { id, name: 'invoice', arguments: { id, ms: call.ms } };
    return { id, name: call.name, arguments: { id, ms: call.ms, padding: call.padding } };
  }

  async *#stream({ text, process }: ModelCall, pieces?: number): AsyncGenerator<string> {
    const [first = '', second, third, ...rest] = text.split(/(?= )/);
    for (const piece of [first, `${second}${third}`, rest.join('')].slice(0, pieces)) {
      yield piece;
      if (piece === first) this.#ledger.moments.emit('streaming', process);
      await sleep(PIECE_MS);
    }
    this.#ledger.moments.emit('replied', process);
  }
}

/** The chats that carry out faults are no part of the work, and have checks of their own. */
function replyForFault({ prompt, messages }: ModelRequest): ScriptedReply | undefined {
  if (prompt === FLOOD.prompt) return { text: inPieces(FLOOD.text) };
  const [, misdeed, id] = /^Misbehave: (\w+) (\w+)$/.exec(prompt) ?? [];
  if (!misdeed) return undefined;
  return messages.at(-1)?.role === 'tool'
    ? { text: 'Over.' }
    : { calls: [{ name: 'misbehave', arguments: { id, misdeed } }] };
}

async function* inPieces(text: string): AsyncGenerator<string> {
  for (let from = 0; from < text.length; from += 100_000) yield text.slice(from, from + 100_000);
}

function endingOf(script: Script, step: number): string {
  if (script.role === 'chat' || step < script.rounds.length) return '';
  return script.next
    ? ` <worker_question>What follows ${script.id}?</worker_question>`
    : ` <worker_result>${resultOf(script)}</worker_result>`;
}

/** A summary that forgets no reply and no steer, so that whatever a later request lacks was lost by evercrew. */
function summarize({ prompt }: ModelRequest, nonce: string) {
  const [replies, steers] = [repliesIn(prompt), steersIn(prompt)];
  const position = `summary ${createHash('sha256').update(prompt).digest('hex').slice(0, 12)}`;
  const marks = [...replies.map((reply) => `[${reply}]`), ...steers.map((steer) => `{${steer}}`)];
  return { position, step: 0, text: `[${nonce}] So far: ${marks.join('')}`, replies, steers };
}
