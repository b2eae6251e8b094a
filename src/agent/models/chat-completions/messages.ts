import { isRecord, type JsonObject } from '../../../protocol/json.ts';
import type { Entry, FinishedCall, ModelFile } from '../types.ts';
import { CallWriter, EMPTY_MESSAGE, filled, PORTABLE_ID } from '../wire-text.ts';
import type { Dialect } from './dialect.ts';
import { fromExtra } from './own-fields.ts';

/** What Gemini documents for a call that it did not make itself. */
const NO_SIGNATURE = { extra_content: { google: { thought_signature: 'skip_thought_signature_validator' } } };

/**
 * Turns a transcript into messages that a strict server takes, whatever a model or a client once got wrong: none is
 * empty, each call has an id of its own and valid arguments, and exactly one result follows it.
 */
export function toMessages(entries: Entry[], dialect: Dialect, source: string): JsonObject[] {
  const writer = new CallWriter();

  function ownFields(extra: JsonObject | undefined): JsonObject {
    const fields = Object.entries(dialect.dropsOwnFields ? {} : fromExtra(extra, source));
    return Object.fromEntries(fields.filter(([name]) => !dialect.refusedFields.includes(name)));
  }

  function toRound(call: FinishedCall, position: number) {
    const { id, name, arguments: args, result } = writer.write(call, dialect.needsShortIds ? PORTABLE_ID : undefined);
    const own = ownFields(call.extra);
    const made = {
      ...(dialect.needsSignatures && position === 0 && NO_SIGNATURE),
      ...own,
      id,
      type: 'function',
      function: { ...(isRecord(own.function) && own.function), name, arguments: JSON.stringify(args) },
    };
    return { made, result: { role: 'tool', tool_call_id: id, content: result } };
  }

  return (dialect.needsAlternation ? alternate(entries) : entries).flatMap((entry): JsonObject[] => {
    const text = filled(entry.text);
    if (entry.role === 'user' && entry.files?.length)
      return [{ role: 'user', content: [{ type: 'text', text: text ?? EMPTY_MESSAGE }, ...entry.files.map(toPart)] }];
    if (entry.role !== 'assistant') {
      return text || entry.role === 'user' ? [{ role: entry.role, content: text ?? EMPTY_MESSAGE }] : [];
    }
    const head = { ...(dialect.needsReasoning && { reasoning_content: ' ' }), ...ownFields(entry.extra) };
    if (entry.calls.length === 0) return text ? [{ ...head, role: 'assistant', content: text }] : [];
    const rounds = entry.calls.map(toRound);
    return [
      { ...head, role: 'assistant', content: text ?? dialect.noContent, tool_calls: rounds.map(({ made }) => made) },
      ...rounds.map(({ result }) => result),
    ];
  });
}

function toPart({ name, type, base64 }: ModelFile): JsonObject {
  const url = `data:${type};base64,${base64}`;
  return type.startsWith('image/')
    ? { type: 'image_url', image_url: { url } }
    : { type: 'file', file: { filename: name, file_data: url } };
}

/** The user speaks first, also for the system, and is always answered before speaking again. */
function alternate(entries: Entry[]): Entry[] {
  const turns: Entry[] = [];
  for (const entry of entries) {
    const last = turns.at(-1);
    const isAfterCalls = last?.role === 'assistant' && last.calls.length > 0;
    if (!filled(entry.text) && !(entry.role === 'assistant' && entry.calls.length > 0) && entry.role !== 'user')
      continue;
    const next: Entry = entry.role === 'system' ? { role: 'user', text: entry.text } : entry;
    if (!last && next.role === 'assistant') turns.push({ role: 'user', text: '' });
    if (isAfterCalls && next.role === 'user') turns.push({ role: 'assistant', text: '(interrupted)', calls: [] });
    if (last?.role !== next.role || isAfterCalls) turns.push(next);
    else {
      const files = [last, next].flatMap((each) => (each.role === 'user' && each.files) || []);
      turns.splice(-1, 1, { ...next, text: `${last.text}\n\n${next.text}`, ...(files.length > 0 && { files }) });
    }
  }
  return turns;
}
