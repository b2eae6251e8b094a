import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { commandIn, expectExplained } from '../../cli/helpers.js';
import { ROOT, workspace } from '../../support/processes.js';

const schema = createRequire(import.meta.url)('evercrew/pipeline.schema.json');
const example = (name) => readFileSync(join(ROOT, 'examples/pipelines', name), 'utf8');

test('pipeline.schema.json is current', async () => {
  const advice = 'Run: evercrew pipelines schema > pipeline.schema.json && npm run format';
  expect(schema, advice).toEqual(await commandIn(workspace()).json('pipelines', 'schema'));
});

test('the schema accepts the examples, and refuses a misspelt field and an impossible number', () => {
  const validate = new Ajv({ allowUnionTypes: true }).compile(schema);
  for (const name of ['etl.json', 'research.yaml']) expect(validate(parse(example(name))), name).toBe(true);
  expect(validate(parse(example('research.yaml').replace('retries', 'retrys')))).toBe(false);
  expect(validate(parse(example('research.yaml').replace('concurrency: 3', 'concurrency: 0')))).toBe(false);
});

test('check needs no server, and reads a file as Windows saves it', async () => {
  const text = example('research.yaml');
  const folder = workspace({ 'p.yaml': Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le') });
  const checked = await commandIn(folder).json('pipelines', 'check', 'p.yaml');
  expect(checked).toEqual({ problems: [], definition: parse(text) });
});

test('a problem names the file, the line, the step and the field', async () => {
  const command = commandIn(
    workspace({
      'p.yaml':
        'name: p\nsteps:\n  - id: a\n    agent: x\n    task: t\n    dependsOn: [nobody]\n  - id: b\n    pipeline: p\n',
      'p.json': '{"name": "p", "steps": [\n  {"id": "a", "agent": "x",\n   "tsak": "t"}\n]}',
      'broken.json': '{"name": "p",\n steps: []}',
    }),
  );
  expect(await command.run(['pipelines', 'check', 'p.yaml'])).toMatchObject({
    code: 1,
    stdout: '',
    stderr:
      'p.yaml, line 6: Step "a": "dependsOn.0" names "nobody", which is no step.\n' +
      'p.yaml, line 8: Step "b": "pipeline" makes the pipeline reach itself: p → p.\n',
  });
  const { code, stdout } = await command.run(['pipelines', 'save', 'p.json', '--json']);
  const message = expect.stringMatching(/^Step "a": "tsak" is no field/);
  expect([code, JSON.parse(stdout)]).toEqual([
    1,
    { problems: [{ file: 'p.json', line: 3, path: ['steps', 0, 'tsak'], message }] },
  ]);
  expectExplained(await command.run(['pipelines', 'check', 'broken.json']), /broken\.json, line 2/);
});
