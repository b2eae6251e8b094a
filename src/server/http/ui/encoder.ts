import { SharedText } from '../../../common/shared-text.ts';
import type { CallState, StepUpdate, TurnUpdate } from '../../../core/chats/turn-updates.ts';
import { approvalParts, filePart, jobPart, metadataOf, toolPart } from './parts.ts';
import type { UiMessage } from './request.ts';

type Chunks = Generator<object>;
type Kind = 'reasoning' | 'text';

/** Version 6 of the AI SDK cannot take text back. It ends the stream at this chunk, and quotes it in its error. */
const RESET = { type: 'reset-step', note: 'The reply has begun again. With ai 6, resume the stream to see it.' };

/** Turns a turn's updates into the chunks of a UI message stream, each thing once. */
export class UiEncoder {
  readonly #turn: number;
  readonly #baseUrl: string;
  readonly #shown: Record<Kind, SharedText> = { reasoning: SharedText.EMPTY, text: SharedText.EMPTY };
  /** What was last sent of each call and data part. */
  readonly #sent = new Map<string, string>();
  #step = -1;
  #open?: Kind;

  /** `continued` is what the client has of the reply from an earlier request. */
  constructor(turn: number, baseUrl: string, continued?: UiMessage) {
    this.#turn = turn;
    this.#baseUrl = baseUrl;
    for (const { type, text = '', toolCallId, state = '', url } of continued?.parts ?? []) {
      if (type === 'step-start') this.#begin(this.#step + 1);
      else if (type === 'text' || type === 'reasoning')
        this.#shown[type] = this.#shown[type].concat(SharedText.of(text));
      else this.#sent.set(toolCallId ?? url ?? '', state);
    }
  }

  get firstStep(): number {
    return Math.max(0, this.#step);
  }

  *encode(update: TurnUpdate): Chunks {
    switch (update.kind) {
      case 'step':
        return yield* this.#encodeStep(update);
      case 'call':
        return yield* this.#encodeCall(update.call);
      case 'job':
        return yield* this.#ifChanged(update.job.id, jobPart(update.job));
      case 'waiting':
        return yield* this.#ifChanged('', { type: 'data-waiting', data: update.waitingFor, transient: true });
      case 'held':
        yield* this.#finishStep();
        return yield { type: 'finish', finishReason: 'tool-calls' };
      case 'end': {
        const { end } = update;
        yield* this.#finishStep();
        for (const file of end?.files ?? []) {
          const part = filePart(file, this.#baseUrl);
          if (!this.#sent.has(part.url)) yield part;
        }
        yield {
          type: 'message-metadata',
          messageMetadata: { ...metadataOf(this.#turn, end), status: end?.status ?? 'stopped' },
        };
        if (end?.status === 'failed') return yield { type: 'error', errorText: end.error ?? 'The turn failed.' };
        yield end?.status === 'completed' ? { type: 'finish', finishReason: 'stop' } : { type: 'abort' };
      }
    }
  }

  *#encodeStep(update: StepUpdate): Chunks {
    const { step, text, isWhole } = update;
    if (step > this.#step) {
      yield* this.#finishStep();
      yield { type: 'start-step' };
      this.#begin(step);
    }
    // A retry that writes the same words again shows nothing until it gets further.
    const isCatchingUp = !isWhole && this.#shown.text.startsWith(text);
    if (!isCatchingUp && !text.startsWith(this.#shown.text)) {
      yield RESET;
      this.#begin(step);
    }
    for (const kind of ['reasoning', 'text'] as const) {
      const { length } = this.#shown[kind];
      if (update[kind].length <= length || !update[kind].startsWith(this.#shown[kind])) continue;
      this.#shown[kind] = update[kind];
      if (this.#open !== kind) {
        yield* this.#closePart();
        yield { type: `${kind}-start`, id: kind };
        this.#open = kind;
      }
      yield { type: `${kind}-delta`, id: kind, delta: update[kind].slice(length) };
    }
  }

  *#encodeCall(call: CallState): Chunks {
    const part = toolPart(call);
    const { toolCallId, input } = part;
    const before = this.#sent.get(toolCallId);
    this.#sent.set(toolCallId, part.state);
    yield* this.#closePart();
    if (before === undefined)
      yield { type: 'tool-input-available', toolCallId, toolName: call.name, input, providerExecuted: true };
    for (const data of approvalParts(call)) yield* this.#ifChanged(data.id, data);
    if (before === part.state) return;
    // A denied part must have been asked about.
    if ('approval' in part && (part.state === 'approval-requested' || !before?.startsWith('approval-')))
      yield { type: 'tool-approval-request', toolCallId, approvalId: part.approval.id };
    if (part.state === 'output-denied') yield { type: 'tool-output-denied', toolCallId };
    if (part.state === 'output-available') yield { type: 'tool-output-available', toolCallId, output: part.output };
    if (part.state === 'output-error') yield { type: 'tool-output-error', toolCallId, errorText: part.errorText };
  }

  *#ifChanged(id: string, chunk: object): Chunks {
    const json = JSON.stringify(chunk);
    if (this.#sent.get(`data/${id}`) === json) return;
    this.#sent.set(`data/${id}`, json);
    yield chunk;
  }

  #begin(step: number): void {
    this.#step = step;
    this.#open = undefined;
    Object.assign(this.#shown, { reasoning: SharedText.EMPTY, text: SharedText.EMPTY });
  }

  *#closePart(): Chunks {
    if (this.#open) yield { type: `${this.#open}-end`, id: this.#open };
    this.#open = undefined;
  }

  *#finishStep(): Chunks {
    yield* this.#closePart();
    if (this.#step >= 0) yield { type: 'finish-step' };
  }
}
