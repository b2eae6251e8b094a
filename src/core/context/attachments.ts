/** How the files of a chat or job are shown to a model. */
import type { ModelFile, UserEntry } from '../../agent/models/types.ts';
import { isVisual } from '../../common/files/media-type.ts';
import {
  FILES_HEADING,
  fileBlock,
  GUESSED_ENCODING_NOTE,
  SAVED_FILES_HEADING,
  unshownNote,
} from '../../protocol/prompts.ts';
import { joinTexts } from '../../protocol/text.ts';
import type { Db } from '../../store/store.ts';
import { startOfText } from '../files/content.ts';
import { type attachmentsBetween, infoOf, type StoredFile, tokensOf } from '../files/files.ts';
import { clipText, fairShare } from './clip.ts';
import type { Window } from './window.ts';

/** Enough of a long text file to show its form, such as a table's heading. */
const PREVIEW_CHARS = 2000;
const MAX_LISTED = 20;
/** The share of the window that one message's images and PDFs may take. */
const VISUAL_SHARE = 0.5;

type Attachment = Awaited<ReturnType<typeof attachmentsBetween>>[number];

export class Attachments {
  readonly #db: Db;
  readonly #window: Window;
  readonly #files: Attachment[];
  readonly #shownWhole = new Set<number>();

  constructor(db: Db, window: Window, files: Attachment[]) {
    this.#db = db;
    this.#window = window;
    this.#files = files;
  }

  /** Whether the prompts so far have left any text to be read. */
  get hasUnshownText(): boolean {
    return this.#files.some(({ n, chars }) => chars && !this.#shownWhole.has(n));
  }

  /** A prompt with the files that came with it. */
  async prompt(turn: number, text: string): Promise<UserEntry> {
    const given = this.#files.filter((file) => file.turn === turn && file.role === 'given');
    if (given.length === 0) return { role: 'user', text };
    const { valueChars, roundChars } = this.#window;
    const wanted = ({ chars }: StoredFile) =>
      chars === null ? 0 : chars > valueChars ? Math.min(valueChars, PREVIEW_CHARS) : chars;
    const share = fairShare(given.map(wanted), roundChars);
    const blocks: string[] = [];
    for (const file of given)
      blocks.push(fileBlock(infoOf(file), await this.#textOf(file, Math.min(wanted(file), share))));
    const others = given.filter(({ encoding }) => encoding === null);
    const files = this.#fitting(others);
    const unshown = others.filter(({ id }) => !files.some((file) => file.id === id)).map(infoOf);
    const lines = [FILES_HEADING, ...blocks, ...(unshown.length > 0 ? [unshownNote(unshown)] : [])];
    return { role: 'user', text: joinTexts(text, lines.join('\n')), files };
  }

  /** What follows a reply whose calls saved files. Not every provider takes an image in a call's result. */
  afterRound(turn: number, step: number): UserEntry[] {
    const saved = this.#files.filter((file) => file.turn === turn && file.step === step);
    if (saved.length === 0) return [];
    const listed = saved.slice(0, MAX_LISTED);
    const more = saved.length > MAX_LISTED ? [`And ${saved.length - MAX_LISTED} more.`] : [];
    const text = [SAVED_FILES_HEADING, ...listed.map((file) => fileBlock(infoOf(file))), ...more].join('\n');
    return [{ role: 'user', text, files: this.#fitting(listed.filter(({ type }) => type.startsWith('image/'))) }];
  }

  async #textOf(file: StoredFile, limit: number): Promise<string> {
    if (!file.chars) return '';
    if (file.chars <= limit) this.#shownWhole.add(file.n);
    const text = clipText(await startOfText(this.#db, file, limit), limit, infoOf(file).id, file.chars);
    return file.encoding === 'guessed' ? `${GUESSED_ENCODING_NOTE}\n${text}` : text;
  }

  #fitting(files: StoredFile[]): ModelFile[] {
    let room = this.#window.fullAt * VISUAL_SHARE;
    return files.flatMap((file) => {
      const tokens = tokensOf(file);
      if (!isVisual(file.type) || file.size === 0 || tokens > room) return [];
      room -= tokens;
      return [{ ...infoOf(file), tokens }];
    });
  }
}
