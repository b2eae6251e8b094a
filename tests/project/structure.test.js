// Holds the source to docs/internals/architecture.md.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';

const read = (path) => readFileSync(posix.join(ROOT, path), 'utf8');
const PAGE = read('docs/internals/architecture.md');
/** The folders in the page's table, from the bottom layer up. */
const ORDER = [...PAGE.matchAll(/^\| `(\w+)\/?` /gm)].map(([, name]) => name);

const FILES = ['src', 'activities', 'workflows']
  .flatMap((top) =>
    readdirSync(posix.join(ROOT, top), { recursive: true }).map((name) => `${top}/${name.replaceAll('\\', '/')}`),
  )
  .filter((path) => /\.tsx?$/.test(path) && path !== 'src/index.ts');

/** Every import within the project as `[from, to]`, those of types included. */
const IMPORTS = FILES.flatMap((file) =>
  [...read(file).matchAll(/(?:from |import\(|^import )'(\.[^']+\.tsx?)'/gm)].map(([, target]) => [
    file,
    posix.join(posix.dirname(file), target),
  ]),
);

const folderOf = (path, depth = 1) =>
  posix
    .dirname(path)
    .replace(/^src\//, '')
    .split('/')
    .slice(0, depth)
    .join('/');

/** Which folders import which others. */
function graphOf(nameOf) {
  const graph = new Map(FILES.map((file) => [nameOf(file), new Set()]));
  for (const [from, to] of IMPORTS) if (nameOf(from) !== nameOf(to)) graph.get(nameOf(from)).add(nameOf(to));
  return graph;
}

function reachableFrom(folder, graph) {
  const found = new Set(graph.get(folder));
  for (const each of found) for (const next of graph.get(each)) found.add(next);
  return found;
}

test('the table names every folder, and each imports only those above it', () => {
  expect([...graphOf(folderOf).keys()].sort()).toEqual(ORDER.toSorted());
  const isAllowed = ([from, to]) => {
    const [own, other] = [folderOf(from), folderOf(to)];
    if (own === other && folderOf(from, 2) !== 'sdk/client') return true;
    if (posix.dirname(from) === posix.dirname(to)) return true;
    if (own === 'console') return other === 'protocol' || folderOf(to, 2) === 'sdk/client';
    if (own === 'workflows' || folderOf(from, 2) === 'sdk/client') return other === 'protocol';
    return other !== 'workflows' && ORDER.indexOf(other) < ORDER.indexOf(own);
  };
  expect(IMPORTS.filter((each) => !isAllowed(each))).toEqual([]);
});

test('no folders import each other, however far round', () => {
  // The protocol's types are made from its schemas, and a program's entry stands above the folders beside it.
  const graph = graphOf((path) =>
    /\/main\.tsx?$/.test(path) ? path : folderOf(path, folderOf(path) === 'protocol' ? 1 : 2),
  );
  expect([...graph.keys()].filter((folder) => reachableFrom(folder, graph).has(folder))).toEqual([]);
});

test('the diagram has exactly the imports that no longer path implies', () => {
  const graph = graphOf(folderOf);
  const arrows = [...graph].flatMap(([from, targets]) =>
    [...targets]
      .filter((to) => ![...targets].some((other) => reachableFrom(other, graph).has(to)))
      .map((to) => `${from} --> ${to}`),
  );
  expect(PAGE.match(/\w+ --> \w+/g).sort()).toEqual(arrows.sort());
});

test('SQL lives in store and core only', () => {
  const SQL =
    /from 'kysely'|\.(selectFrom|insertInto|updateTable|deleteFrom|where|execute(TakeFirst\w*|Query))\(|\.execute\(\)/;
  expect(FILES.filter((file) => !['store', 'core'].includes(folderOf(file)) && SQL.test(read(file)))).toEqual([]);
});

test('the tests mirror the source', () => {
  const others = ['examples', 'fixtures', 'project', 'support', 'upgrades'];
  expect(readdirSync(posix.join(ROOT, 'tests')).filter((name) => ![...ORDER, ...others].includes(name))).toEqual([]);
});

test('the workflows load no schema', () => {
  expect(read('dist/workflow-bundle.cjs')).not.toMatch(/node_modules\/zod\//);
});

test('the modules that all workflows share declare no variable or collection of their own', () => {
  const modules = [...read('dist/workflow-bundle.cjs').matchAll(/^\/\*{3}\/ "\.\/(dist\/.+)"/gm)].map(
    ([, path]) => path,
  );
  expect(modules).toContain('dist/workflows/chat.js');
  expect(modules.filter((path) => /^(export )?(let|var|const \w+ = (new |\[\]|\{\}))/m.test(read(path)))).toEqual([]);
});
