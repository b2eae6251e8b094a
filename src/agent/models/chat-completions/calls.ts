import { isRecord } from '../../../protocol/json.ts';
import { type Fields, fieldsOf, parseOrUndefined, textOf } from '../loose.ts';
import type { RequestedCall } from '../types.ts';
import { mergeFields, toExtra } from './own-fields.ts';

interface Piece {
  index: unknown;
  id: string;
  name: string;
  arguments: string;
}

type Call = Piece & { own: Fields };

/** Puts tool calls together from their pieces. Neither indexes nor ids can be relied on to tell the calls apart. */
export class CallsBuilder {
  readonly #calls: Call[] = [];
  readonly #offered: string[];

  /** `offered` are the tools' names, which tell a name that comes in pieces from the names of two calls. */
  constructor(offered: string[]) {
    this.#offered = offered;
  }

  add({ index, id, type: _type, function: fn, ...own }: Fields): void {
    const { name, arguments: given = null, ...ownOfFunction } = fieldsOf(fn);
    const text = given === null || typeof given === 'string' ? textOf(given) : JSON.stringify(given);
    const piece: Piece = { index: index ?? undefined, id: textOf(id), name: textOf(name), arguments: text };
    const call = this.#callFor(piece);
    call.id ||= piece.id;
    call.name = this.#longerName(call, piece) ?? (call.name || piece.name);
    // Some servers open with `{}` as a placeholder, and some close by repeating the whole.
    const isRestart = startsAgain(call, piece) && (call.arguments === '{}' || call.arguments === text);
    call.arguments = isRestart ? text : call.arguments + text;
    call.own = mergeFields(call.own, { ...own, function: mergeFields({}, ownOfFunction) });
  }

  finish(source: string): RequestedCall[] {
    return this.#calls
      .filter((call) => call.name || call.arguments)
      .map(({ id, name, arguments: text, own }) => ({
        id: id || undefined,
        name,
        arguments: unwrap(text),
        extra: toExtra(own, source),
      }));
  }

  #callFor(piece: Piece): Call {
    const peers = this.#calls.filter(({ index }) => piece.index === undefined || index === piece.index);
    const known = peers.findLast(({ id }) => id && id === piece.id) ?? peers.at(-1);
    if (known && (this.#longerName(known, piece) || !beginsAnother(known, piece))) return known;
    const call = { index: piece.index, id: '', name: '', arguments: '', own: {} };
    this.#calls.push(call);
    return call;
  }

  /** The call's name with this piece, if the piece goes on with that name. */
  #longerName(call: Call, piece: Piece): string | undefined {
    if (!call.name || !piece.name) return undefined;
    const isOffered = (name: string) => this.#offered.includes(name);
    const isSameId = Boolean(piece.id) && piece.id === call.id;
    const hasOwnId = Boolean(piece.id && call.id) && !isSameId;
    const isSurelySame = !call.arguments && !hasOwnId && (isSameId || piece.index !== undefined);
    if (isOffered(call.name) && !isSurelySame) return undefined;
    // Some servers send each piece once, and some the whole name so far.
    const names = [call.name + piece.name, ...(piece.name.startsWith(call.name) ? [piece.name] : [])];
    const fitting = names.find((name) => this.#offered.some((offered) => offered.startsWith(name)));
    if (fitting) return fitting === call.name || (hasOwnId && call.arguments) ? undefined : fitting;
    const isUnknown = !isOffered(call.name) && !isOffered(piece.name) && piece.name !== call.name;
    return isSurelySame && isUnknown ? names.at(-1) : undefined;
  }
}

function beginsAnother(call: Call, piece: Piece): boolean {
  if (piece.id && call.id && piece.id !== call.id) return Boolean(piece.name) || !piece.arguments;
  if (!piece.name || !call.name) return false;
  if (piece.name !== call.name) return true;
  const isRepeat = piece.id && (call.arguments === piece.arguments || call.arguments === '{}');
  return !isRepeat && startsAgain(call, piece);
}

/** The arguments so far are a whole object, and the piece opens another. */
function startsAgain(call: Call, piece: Piece): boolean {
  return piece.arguments.startsWith('{') && call.arguments.endsWith('}') && isRecord(parseOrUndefined(call.arguments));
}

/** Arguments that were encoded twice are decoded once, and `null` means none. */
function unwrap(text: string): string {
  if (text.trim() === 'null') return '';
  const inner = text.startsWith('"') ? parseOrUndefined(text) : undefined;
  return typeof inner === 'string' && inner.startsWith('{') ? inner : text;
}
