import { z } from 'zod';
import { parse } from '../input/parse.ts';
import { EvercrewError } from '../protocol/errors.ts';

const Count = z.number().int().min(1);

const Options = z.strictObject({
  /** The server, up to and including `/v1`. Default: `OPENAI_BASE_URL`, else OpenAI's own. */
  baseURL: z.string().optional(),
  /** Default: `OPENAI_API_KEY`, but never for a `baseURL` given here. */
  apiKey: z.string().optional(),
  /** The size of the context window. */
  inputTokens: Count.optional(),
  /** The longest reply. */
  outputTokens: Count.optional(),
  /** The field that carries `outputTokens`. Default: `max_completion_tokens` for OpenAI's own API, else `max_tokens`. */
  outputTokensField: z.enum(['max_tokens', 'max_completion_tokens']).optional(),
  temperature: z.number().optional(),
  topP: z.number().optional(),
  frequencyPenalty: z.number().optional(),
  presencePenalty: z.number().optional(),
  stopSequences: z.array(z.string()).optional(),
  reasoningEffort: z.string().optional(),
  /** Further fields for each request's body. `null` leaves a field out. */
  body: z.record(z.string(), z.json()).optional(),
  /** Further headers for each request. Their values are kept as secret as the key. */
  headers: z.record(z.string(), z.string()).optional(),
  /** How long the server may send nothing before the attempt counts as failed. Default: five minutes. */
  silenceMs: Count.max(2 ** 31 - 1).optional(),
});
export type ModelOptions = z.input<typeof Options>;

const OPTIONS = Symbol.for('evercrew.model-options');

/** A model and the settings to call it with. */
export class Model {
  readonly name: string;
  declare readonly [OPTIONS]: ModelOptions;

  private constructor(name: string, options: ModelOptions) {
    this.name = name;
    // Not enumerable, so that printing an agent does not print its key.
    Object.defineProperty(this, OPTIONS, { value: options });
  }

  /** A model on any server that speaks OpenAI's Chat Completions. */
  static OpenAI(name: string, options: ModelOptions = {}): Model {
    const checkedName = parse(z.string().min(1), name, "The model's name", 'SETUP');
    return new Model(checkedName, parse(Options, options, `The settings of model "${checkedName}"`, 'SETUP'));
  }
}

export function isModel(value: unknown): value is Model {
  return typeof value === 'object' && value !== null && OPTIONS in value;
}

/** A model with the server that it is called on. */
export type Endpoint = ModelOptions & { model: string; baseURL: string; isOwnServer: boolean };

export const OPENAI_URL = 'https://api.openai.com/v1';

export function endpointOf(model: Model, env: NodeJS.ProcessEnv = process.env): Endpoint {
  const options = model[OPTIONS];
  const baseURL = options.baseURL || env.OPENAI_BASE_URL;
  const apiKey = (options.apiKey || (options.baseURL ? undefined : env.OPENAI_API_KEY))?.trim() || undefined;
  if (!baseURL && !apiKey) {
    throw new EvercrewError(
      'SETUP',
      `There is no server for the model "${model.name}". Set OPENAI_API_KEY, or OPENAI_BASE_URL for another ` +
        'OpenAI-compatible server, or pass apiKey or baseURL to Model.OpenAI().',
    );
  }
  if (baseURL) checkUrl(baseURL, options.baseURL ? `The baseURL of model "${model.name}"` : 'OPENAI_BASE_URL');
  if (apiKey && !/^[\x21-\x7e]+$/.test(apiKey)) {
    const what = options.apiKey ? `The apiKey of model "${model.name}"` : 'OPENAI_API_KEY';
    throw new EvercrewError('SETUP', `${what} holds a space, a line break or a character that is not ASCII.`);
  }
  return {
    ...options,
    model: model.name,
    baseURL: baseURL || OPENAI_URL,
    apiKey,
    isOwnServer: Boolean(options.baseURL),
  };
}

function checkUrl(text: string, what: string): void {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new EvercrewError('SETUP', `${what} must be a URL such as http://127.0.0.1:11434/v1.`);
  }
  if (url.username || url.password) {
    throw new EvercrewError('SETUP', `${what} must hold no user name or password. Pass them in the headers option.`);
  }
}
