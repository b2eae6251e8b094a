import type { Token } from 'marked';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { Copy } from './copy.tsx';
import { isTooComplex } from './markdown-limits.ts';
import { blocksOf, toNodes } from './sanitize.ts';

/** Each block is drawn apart, so text that streams in leaves the blocks above it, and a selection in them, alone. */
export function Markdown({ text }: { text: string }) {
  const blocks = useMemo(() => parse(text), [text]);
  if (!blocks) return <div class="plain">{text}</div>;
  return (
    <div class="prose">
      {blocks.map((block, index) =>
        block.type === 'code' ? (
          <CodeBlock key={index} language={block.lang} text={block.text} />
        ) : (
          <Block key={index} block={block} />
        ),
      )}
    </div>
  );
}

function parse(text: string): Token[] | undefined {
  if (isTooComplex(text)) return undefined;
  try {
    return blocksOf(text);
  } catch {
    return undefined;
  }
}

function Block({ block }: { block: Token }) {
  const element = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => element.current?.replaceChildren(toNodes(block)), [block.raw]);
  return <div ref={element} dir="auto" />;
}

function CodeBlock({ language, text }: { language?: string; text: string }) {
  return (
    <div class="code-block">
      <div class="code-head">
        <span>{language?.split(' ')[0]?.slice(0, 30) || 'text'}</span>
        <Copy text={text} label="Copy the code" />
      </div>
      <pre tabIndex={0}>
        <code>{text}</code>
      </pre>
    </div>
  );
}
