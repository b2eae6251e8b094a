/** From Markdown to nodes that can do nothing: no script, no image, and no link but to the web or to mail. */
import DOMPurify from 'dompurify';
import { Marked, type Token } from 'marked';

const marked = new Marked({
  breaks: true,
  // What is not recognised shows as the text that it is. `false` asks for the usual rule.
  tokenizer: {
    html: () => undefined,
    tag: () => undefined,
    // A line such as `[2]: some/path` would vanish.
    def: () => undefined,
    // These marks are as likely to be data: `__init__.py`, `2*3*4`, `~5 to ~6`.
    emStrong: (source, _masked, before = '') =>
      source.startsWith('*') && !/[\w/)*]/.test(before) && !/^\*+[./]/.test(source) ? false : undefined,
    // Only before these is a backslash more likely an escape than a part of a path.
    escape: (source) => (/^\\[*`|#[\]]/.test(source) ? false : undefined),
    del: (source) => (source.startsWith('~~') ? false : undefined),
  },
  renderer: {
    image({ href, text, raw }) {
      const label = `Image: ${text || href}`;
      return this.link({ type: 'link', raw, href, text: label, tokens: [{ type: 'text', raw, text: label }] });
    },
    checkbox: ({ checked }) => (checked ? '☑ ' : '☐ '),
    // The page's own headings are the first two levels.
    heading({ tokens, depth }) {
      const tag = `h${Math.min(6, Math.max(3, depth + 1))}`;
      return `<${tag}>${this.parser.parseInline(tokens)}</${tag}>`;
    },
  },
});

DOMPurify.addHook('afterSanitizeAttributes', (node) => {
  if (node.hasAttribute('href')) {
    node.setAttribute('target', '_blank');
    node.setAttribute('rel', 'noopener noreferrer');
  }
  // They scroll sideways, which must work by keyboard too.
  if (node.tagName === 'PRE' || node.tagName === 'TABLE') node.setAttribute('tabindex', '0');
});

export function blocksOf(markdown: string): Token[] {
  return marked.lexer(markdown).filter(({ type }) => type !== 'space');
}

export function toNodes(block: Token): DocumentFragment | string {
  const nodes = DOMPurify.sanitize(marked.parser([block]), {
    RETURN_DOM_FRAGMENT: true,
    ALLOWED_TAGS: 'a p br hr strong em del code pre blockquote ul ol li h3 h4 h5 h6 table thead tbody tr th td'.split(
      ' ',
    ),
    ALLOWED_ATTR: ['href', 'title', 'align', 'start'],
    ADD_URI_SAFE_ATTR: ['align', 'start'],
    ALLOWED_URI_REGEXP: /^(?:https?:\/\/|mailto:)/i,
  });
  return nodes ?? block.raw;
}
