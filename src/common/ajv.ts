/** Compiles JSON Schemas. Ajv is slow to load, so that waits until the first schema. */
import { createRequire } from 'node:module';
import { createContext, Script } from 'node:vm';
import type { Ajv, Options as AjvOptions, ValidateFunction } from 'ajv';

interface Options {
  /** The schema's `$schema`, or a draft's name. Anything but 2019-09 and 2020-12 is read as draft 7. */
  dialect: string;
  /** Another program's schema: its defaults are left to that program, and so are its patterns, since a slow one would stall this process. */
  isForeign?: boolean;
}

const compilers = new Map<string, Ajv>();

/** Throws if the schema is not valid. The function that it returns reports every problem, and fills in defaults. */
export function compileJsonSchema(schema: object, { dialect, isForeign = false }: Options): ValidateFunction {
  const build = buildFor(dialect);
  // A compiler remembers each `$id`, and would mix up two schemas that use the same one.
  if (JSON.stringify(schema).includes('"$id"')) return createCompiler(build, isForeign).compile(schema);
  const compiler = sharedCompiler(build, isForeign);
  try {
    return compiler.compile(schema);
  } finally {
    compiler.removeSchema(schema);
  }
}

/**
 * For a schema from any caller, with its patterns and formats. Compiling it, and each check with it, is ended by an error
 * if it takes long: a pattern or a web of references could otherwise block the process for everyone.
 */
export function compileUntrusted(schema: object, dialect: string): (value: unknown) => ValidateFunction['errors'] {
  const build = buildFor(dialect);
  const checker = sharedCompiler(build, false);
  // The first check compiles the dialect's own schema, which is no part of what this one takes.
  checker.validateSchema({});
  // A compiler keeps something of every schema for good, so each gets its own.
  const compiler = createCompiler(build, false, {
    meta: false,
    validateSchema: false,
    validateFormats: true,
    inlineRefs: false,
  });
  createRequire(import.meta.url)('ajv-formats')(compiler, { keywords: false });
  const validate = inLimitedTime(() => {
    if (!checker.validateSchema(schema))
      throw new Error(checker.errorsText(checker.errors?.slice(0, 3), { dataVar: 'schema' }));
    return compiler.compile(schema);
  });
  if ('$async' in validate) throw new Error('$async is not supported');
  return (value) => (inLimitedTime(() => validate(value)) ? null : validate.errors);
}

const UNTRUSTED_MS = 2000;
let timed: { script: Script; context: { work?: () => unknown } } | undefined;

/** Only a script's timeout can interrupt code that never yields. */
function inLimitedTime<T>(work: () => T): T {
  timed ??= { script: new Script('work()'), context: createContext() };
  timed.context.work = work;
  return timed.script.runInContext(timed.context, { timeout: UNTRUSTED_MS });
}

function buildFor(dialect: string): string {
  return `ajv/dist/${/(2019|2020)-/.exec(dialect)?.[1] ?? 'ajv'}.js`;
}

function sharedCompiler(build: string, isForeign: boolean): Ajv {
  const key = `${build} ${isForeign}`;
  const compiler = compilers.get(key) ?? createCompiler(build, isForeign);
  compilers.set(key, compiler);
  return compiler;
}

function createCompiler(build: string, isForeign: boolean, more: AjvOptions = {}): Ajv {
  const Compiler: typeof Ajv = createRequire(import.meta.url)(build);
  const leniency = { strict: false, validateFormats: false, logger: false } as const;
  const compiler = new Compiler({
    ...leniency,
    allErrors: true,
    ownProperties: true,
    useDefaults: !isForeign,
    ...more,
  });
  return isForeign ? compiler.removeKeyword('pattern') : compiler;
}
