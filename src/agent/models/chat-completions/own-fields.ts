/** Fields that a server adds to a message or a call, such as reasoning and signatures, and may want back. */
import { isDeepStrictEqual } from 'node:util';
import { isRecord, type JsonObject } from '../../../protocol/json.ts';
import { type Fields, fieldsOf } from '../loose.ts';

/** Streamed prose, in which a piece may well equal the one before it. */
const PROSE = /(reasoning|thinking|thoughts?|text|summary|content)$/;
/** These label a piece, and are not streamed themselves. */
const LABEL = /^(type|id|format|channel|status|name)$/;

/** The form in which the fields are stored. */
export function toExtra(fields: Fields, source: string): JsonObject | undefined {
  return Object.keys(fields).length > 0 ? { source, fields: fields as JsonObject } : undefined;
}

/** Only the model that wrote them gets them back: another would refuse the fields, or find the signatures false. */
export function fromExtra(extra: JsonObject | undefined, source: string): JsonObject {
  return extra?.source === source ? (fieldsOf(extra.fields) as JsonObject) : {};
}

/** Adds one chunk's fields to those of the chunks before it. */
export function mergeFields(before: Fields, piece: Fields): Fields {
  const merged = new Map(Object.entries(before));
  for (const [name, value] of Object.entries(piece)) {
    const isEmpty = value === null || value === undefined || (typeof value === 'object' && !Object.keys(value).length);
    if (!isEmpty) merged.set(name, mergeValue(name, merged.get(name), value));
  }
  return Object.fromEntries(merged);
}

function mergeValue(name: string, before: unknown, piece: unknown): unknown {
  if (Array.isArray(piece)) return piece.reduce(addItem, Array.isArray(before) ? before : []);
  if (isRecord(piece)) return mergeFields(fieldsOf(before), piece);
  if (typeof piece !== 'string' || typeof before !== 'string') return piece;
  if (PROSE.test(name)) return before + piece;
  if (LABEL.test(name)) return piece || before;
  return piece === before ? before : before + piece;
}

/** A signature covers a whole block, so a block that came in pieces must go back as one. */
function addItem(items: unknown[], piece: unknown): unknown[] {
  if (!isRecord(piece)) return [...items, piece];
  const place =
    typeof piece.index === 'number'
      ? items.findLastIndex((item) => isRecord(item) && item.index === piece.index && item.type === piece.type)
      : items.length - 1;
  const block = items[place];
  if (isRecord(block) && continues(block, piece)) return items.with(place, mergeFields(block, piece));
  return isDeepStrictEqual(block, piece) ? items : [...items, piece];
}

function continues(block: Fields, piece: Fields): boolean {
  if (block.type !== piece.type || (block.id && piece.id && block.id !== piece.id)) return false;
  const prose = Object.entries(piece).filter(([name, value]) => PROSE.test(name) && typeof value === 'string');
  if (block.signature)
    return prose.every(([, text]) => !text) && (piece.signature || block.signature) === block.signature;
  return !piece.data && (prose.length > 0 || 'signature' in piece);
}
