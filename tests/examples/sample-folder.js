import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { addFileSkills } from '../../examples/file-skills/index.ts';

/** A working folder for one test, with the file skills on it. A path that starts with ../ lands beside it. */
export function sampleFolder(files) {
  const outer = mkdtempSync(join(tmpdir(), 'evercrew-files-'));
  onTestFinished(() => rmSync(outer, { recursive: true }));
  const root = join(outer, 'work');
  mkdirSync(root);
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }

  const skills = new Map();
  addFileSkills({ addSkill: (skill) => skills.set(skill.name, skill) }, root);
  const call = async (name, args = {}, signal = new AbortController().signal) => {
    const skill = skills.get(name);
    return skill.process(skill.inputs.parse(args), { signal });
  };
  return { root, call };
}
