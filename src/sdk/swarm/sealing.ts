import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from 'node:crypto';
import { isRecord, nestsTooDeep } from '../../protocol/json.ts';
import {
  type Frame,
  failureIn,
  isForServer,
  isSealed,
  repliesTo,
  resultOf,
  type Sealed,
  taskContent,
} from '../../protocol/swarm.ts';
import { SwarmError } from './errors.ts';

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

/**
 * Encrypts (seals) and decrypts (opens) the parts of frames that only other agents may read. With no secret it seals
 * nothing.
 */
export class Sealer {
  readonly #key?: Buffer;

  constructor(secret?: string | Uint8Array) {
    if (secret !== undefined) this.#key = scryptSync(secret, 'evercrew swarm sealing', 32, { N: 16384, r: 8, p: 1 });
  }

  seal(frame: Frame): Frame {
    const key = this.#key;
    if (!key) return frame;
    const { type, content } = frame;
    const fields = isRecord(content) ? content : {};

    if (isForServer(frame)) {
      if (type === 'agent.request') return { ...frame, content: { ...fields, taskData: seal(key, fields.taskData) } };
      const { service, params } = fields;
      if (service !== 'agent' || !isRecord(params) || !isRecord(params.message)) return frame;
      const message = { ...params.message, content: seal(key, params.message.content) };
      return { ...frame, content: { ...fields, params: { ...params, message } } };
    }

    // The server cannot read sealed content, so the fields that it routes by are copied out to the envelope.
    const requestId = repliesTo(frame);
    if (requestId !== undefined && ['task.result', 'agent.task.result'].includes(type)) {
      const outcome = failureIn(frame) ? 'task.error' : 'task.result';
      return { ...frame, type: outcome, requestId, content: seal(key, resultOf(frame)) };
    }
    const { streamId } = fields;
    const namesStream = type.startsWith('stream.') && streamId !== undefined;
    const metadata = namesStream ? { streamId, ...frame.metadata } : frame.metadata;
    // Absent content is sealed too, since the recipient seals its answer only if the message was sealed.
    return { ...frame, requestId, metadata, content: seal(key, content) };
  }

  /** Returns the very same frame if nothing in it is sealed. */
  open(frame: Frame): Frame {
    const { type, id = '', content, sender } = frame;
    const open = (sealed: Sealed) => this.#open(sealed, sender);
    if (type === 'service.response') {
      const holdsReply = isRecord(content) && typeof content.sender === 'string' && isSealed(content.content);
      return holdsReply ? { ...frame, content: this.open(content as Frame) } : frame;
    }
    if (isSealed(content)) return { ...frame, content: open(content) };
    if (!isRecord(content)) return frame;

    if (type === 'task.execute' && isSealed(content.data)) {
      return { ...frame, content: taskContent(id, open(content.data), content.metadata) };
    }
    if (type === 'agent.response' && isSealed(content.result)) {
      return { ...frame, content: { ...content, result: open(content.result) } };
    }
    if (type === 'error' && isSealed(content.sealed)) {
      // The server has filled in its defaults for whatever the callee did not say outside the seal.
      const blank = failureIn({ type });
      const inner = failureIn({ type, content: open(content.sealed) });
      const error = content.error === blank?.error ? inner?.error : content.error;
      return { ...frame, content: { error, code: content.code === blank?.code ? inner?.code : content.code } };
    }
    return frame;
  }

  #open({ $sealed }: Sealed, sender?: string): unknown {
    const refuse = (problem: string) =>
      new SwarmError('DECRYPTION_FAILED', `A message${sender ? ` from "${sender}"` : ''} is sealed, ${problem}.`);
    if (!this.#key) throw refuse('and its recipient has no security.encryptionKey');
    try {
      const bytes = Buffer.from($sealed, 'base64');
      const decipher = createDecipheriv(CIPHER, this.#key, bytes.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES });
      decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
      const text = Buffer.concat([decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]).toString();
      if (!nestsTooDeep(text)) return JSON.parse(text);
    } catch {
      throw refuse("but not with its recipient's security.encryptionKey, or it was altered");
    }
    throw refuse('and what it holds is nested too deeply');
  }
}

function seal(key: Buffer, value: unknown): Sealed {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv(CIPHER, key, iv);
  const parts = [iv, cipher.update(JSON.stringify(value ?? null)), cipher.final(), cipher.getAuthTag()];
  return { $sealed: Buffer.concat(parts).toString('base64') };
}
