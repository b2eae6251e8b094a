/** The longest text that travels whole through Temporal. */
export const INLINE_CHARS = 1000;

/** A text for Temporal's history: whole if it is short, else its beginning and the `ref` of the rest. */
export interface Preview {
  text: string;
  ref?: string;
}

/** Shortens a text to `limit` characters, the last an ellipsis, and never between the halves of a surrogate pair. */
export function cut(text: string, limit = INLINE_CHARS): string {
  return text.length <= limit ? text : `${head(text, limit - 1)}…`;
}

/** The first `limit` characters, or one fewer if that keeps a surrogate pair whole. */
export function head(text: string, limit: number): string {
  const isSplit = (text.codePointAt(limit - 1) ?? 0) > 0xffff;
  return text.slice(0, isSplit ? limit - 1 : limit);
}

export function preview(text: string, ref: string): Preview {
  return text.length <= INLINE_CHARS ? { text } : { text: cut(text), ref };
}

/** Joins the texts of successive model calls as a reader sees them. */
export function joinTexts(...texts: string[]): string {
  return texts.filter(Boolean).join('\n\n');
}

/** One short line for the Temporal UI, which reads summaries as Markdown and allows them 400 bytes. */
export function summarize(text: string): string {
  const line = cut(text, 120).replace(/[\s\p{Cc}\p{Cs}]+/gu, ' ');
  return line.trim().replace(/[\\`*[\]<>&]/g, '\\$&');
}
