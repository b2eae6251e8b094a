const MAX_MARKS = 1000;
const MAX_CELLS = 10_000;
const TOO_DEEP = /^(?:[ \t]{0,8}(?:>|[*+-] |\d{1,9}[.)] )){40}|^[ \t]{160,}[*+-] /m;
const LONG_REPEAT = /([ \t)!])\1{999}/;
const FENCED = /^```[\w+#-]*\n[\s\S]*?\n```$/gm;

/**
 * Whether Markdown would be too slow to draw. The cost grows by the square of the marks in a paragraph and of the
 * depth of nesting or a run of some characters, and a table's short rows are filled up to its width.
 */
export function isTooComplex(markdown: string): boolean {
  if (TOO_DEEP.test(markdown) || LONG_REPEAT.test(markdown)) return true;
  const blocks = markdown.replace(FENCED, '').split(/\n[ \t]*\n/);
  return blocks.some((block) => {
    const lines = block.split('\n');
    const columns = Math.max(...lines.map((line) => countOf(/\|/g, line)));
    return (
      columns * lines.length > MAX_CELLS ||
      block.split(/\n(?=[*-] )/).some((part) => countOf(/[*_~[<`]/g, part) > MAX_MARKS)
    );
  });
}

function countOf(pattern: RegExp, text: string): number {
  return text.match(pattern)?.length ?? 0;
}
