/** Compiles JSON Schemas. Ajv is slow to load, so that waits until the first schema. */
import { createRequire } from 'node:module';
import type { Ajv, ValidateFunction } from 'ajv';

interface Options {
  /** The schema's `$schema`, or a draft's name. Anything but 2019-09 and 2020-12 is read as draft 7. */
  dialect: string;
  /** Another program's schema: its defaults are left to that program, and so are its patterns, since a slow one would stall this process. */
  isForeign?: boolean;
}

const compilers = new Map<string, Ajv>();

/** Throws if the schema is not valid. The function that it returns reports every problem, and fills in defaults. */
export function compileJsonSchema(schema: object, { dialect, isForeign = false }: Options): ValidateFunction {
  const build = `ajv/dist/${/(2019|2020)-/.exec(dialect)?.[1] ?? 'ajv'}.js`;
  // A compiler remembers each `$id`, and would mix up two schemas that use the same one.
  if (JSON.stringify(schema).includes('"$id"')) return createCompiler(build, isForeign).compile(schema);
  const key = `${build} ${isForeign}`;
  const compiler = compilers.get(key) ?? createCompiler(build, isForeign);
  compilers.set(key, compiler);
  try {
    return compiler.compile(schema);
  } finally {
    compiler.removeSchema(schema);
  }
}

function createCompiler(build: string, isForeign: boolean): Ajv {
  const Compiler: typeof Ajv = createRequire(import.meta.url)(build);
  const leniency = { strict: false, validateFormats: false, logger: false } as const;
  const compiler = new Compiler({ ...leniency, allErrors: true, ownProperties: true, useDefaults: !isForeign });
  return isForeign ? compiler.removeKeyword('pattern') : compiler;
}
