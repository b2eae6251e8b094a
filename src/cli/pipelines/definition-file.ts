import { type DataFile, openDataFile } from '../../common/files/data-file.ts';
import { type Problem, problemsOf } from '../../core/pipelines/definition/check.ts';
import type { Limits } from '../../protocol/limits.ts';
import type { PipelineDefinition } from '../../protocol/pipeline.ts';

export interface FileProblem extends Problem {
  file: string;
  line: number;
}

/** A sentence of a server's refusal: the step, if it names one, and the field. */
const REFUSED = /(?<=\. )(?:Step "([\w-]+)": )?"([\w.]+)" .*?(?=\. Step "|\.$)/g;

/** A definition in a file, whose problems have lines. */
export class DefinitionFile {
  readonly #path: string;
  readonly #data: DataFile;

  constructor(path: string) {
    this.#path = path;
    this.#data = openDataFile(path);
  }

  /** Unchecked: rely on it only if `problems()` found none. */
  get definition(): PipelineDefinition {
    return this.#data.value as PipelineDefinition;
  }

  problems(limits: Limits): FileProblem[] {
    return problemsOf(this.#data.value, limits)
      .map((problem) => this.locate(problem))
      .sort((a, b) => a.line - b.line);
  }

  /** The problems that a server has named in refusing the definition. */
  problemsIn(refusal: string): FileProblem[] {
    return [...refusal.matchAll(REFUSED)].map(([message, id, field = '']) => {
      const step = id === undefined ? [] : ['steps', this.definition.steps.findIndex((each) => each.id === id)];
      return this.locate({ path: [...step, ...field.split('.')], message });
    });
  }

  locate({ path, message }: Problem): FileProblem {
    return { file: this.#path, line: this.#data.lineOf(path), path, message };
  }
}
