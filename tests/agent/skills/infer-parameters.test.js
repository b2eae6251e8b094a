import { createRequire } from 'node:module';
import { expect, test } from 'vitest';
import { inferParameters } from '../../../dist/src/agent/skills/infer-parameters.js';

// The compiler and minifier that Temporal's worker brings along.
const swc = createRequire(import.meta.resolve('@temporalio/worker'))('@swc/core');

const namesOf = (fn) => inferParameters(fn)?.map(({ name, optional }) => (optional ? `${name}?` : name));
const evaluate = (code) => new Function(`let skill; ${code}; return skill;`)();

const SOURCES = [
  ['async ({ query }) => query', ['query']],
  ['({ a, b = ")}, c", d: renamed, "e-f": g = { x: 1 } }) => [a, b, renamed, g]', ['a', 'b?', 'd', 'e-f?']],
  [
    'async function named({ /* x, */ city, place: { lat } }, { signal }) { return [city, lat, signal]; }',
    ['city', 'place'],
  ],
  ['({ async process({ a, b = 1 } = {}) { return a + b; } }).process', ['a', 'b?']],
  ['async ({ a, b = 1, ...rest }) => [a, b, rest]', ['a', 'b?']],
  ['(args) => { const { a, b = 2 } = args ?? {}; return a + b; }', ['a', 'b?']],
  ['() => 1', []],
  ['(args, { context }) => ({ args: context.args })', []],
  ['(args) => args.city', undefined],
  ['({ ...all }) => all', undefined],
  ['({ [String(1)]: a }) => a', undefined],
  ['(({ a }) => a).bind(null)', undefined],
];

test.each(SOURCES)('%s', (source, names) => {
  expect(namesOf(evaluate(`skill = ${source}`))).toEqual(names);
});

test.each(
  ['es2017', 'es2022'].flatMap((target) => [
    [target, false],
    [target, true],
  ]),
)('compiled for %s (minified: %s) the parameters are the same', (target, minify) => {
  for (const [source, names] of SOURCES.filter(([, names]) => names)) {
    const { code } = swc.transformSync(`skill = ${source}`, {
      minify,
      isModule: false,
      jsc: { target, minify: { compress: minify, mangle: minify } },
    });
    expect(namesOf(evaluate(code)), code).toEqual(names);
  }
});

test.each([
  ['TypeScript', 'async (_a) => { var { a, b = 1 } = _a, rest = __rest(_a, ["a", "b"]); return rest; }'],
  ['esbuild', 'async (_a) => { var _b = _a, { a, b = 1 } = _b, rest = __objRest(_b, ["a", "b"]); return rest; }'],
])('a rest parameter as %s lowers it for ES2017', (_, source) => {
  expect(namesOf(evaluate(`skill = ${source}`))).toEqual(['a', 'b?']);
});
