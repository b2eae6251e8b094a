import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { marked } from 'marked';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';

const INDEX = join('docs', 'README.md');
const DOCS = readdirSync(join(ROOT, 'docs'), { recursive: true })
  .filter((name) => name.endsWith('.md'))
  .map((name) => join('docs', name));

/** The tokens of these types anywhere in a page, also in its tables and lists. */
function tokensOf(page, ...types) {
  const found = [];
  marked.walkTokens(marked.lexer(readFileSync(join(ROOT, page), 'utf8')), (token) => {
    if (types.includes(token.type)) found.push(token);
  });
  return found;
}

function relativeLinksOf(page) {
  return tokensOf(page, 'link', 'image')
    .filter(({ href }) => !/^[a-z]+:/.test(href))
    .map(({ href }) => {
      const [path, anchor] = href.split('#').map(decodeURIComponent);
      return { href, anchor, target: path ? join(dirname(page), path) : page };
    });
}

/** The anchors that GitHub gives to a page's headings. It numbers a heading that is repeated. */
function anchorsOf(page) {
  const textOf = ({ tokens, text }) => (tokens ? tokens.map(textOf).join('') : text);
  const slugs = tokensOf(page, 'heading').map((heading) =>
    textOf(heading)
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats > 0 ? `${slug}-${repeats}` : slug;
  });
}

test.for(['README.md', 'CONTRIBUTING.md', 'examples/README.md', ...DOCS])('the links in %s resolve', (page) => {
  const resolves = ({ target, anchor }) =>
    existsSync(join(ROOT, target)) && (!anchor || (target.endsWith('.md') && anchorsOf(target).includes(anchor)));
  const broken = relativeLinksOf(page).filter((link) => !resolves(link));
  expect(broken.map(({ href }) => href)).toEqual([]);
});

test('the index lists every page', () => {
  const listed = relativeLinksOf(INDEX).map(({ target }) => target);
  expect(DOCS.filter((page) => page !== INDEX && !listed.includes(page))).toEqual([]);
});
